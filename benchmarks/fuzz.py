"""Coverage-guided fuzzing of the user plane's parsers. Needs `pip install atheris`.

python -m benchmarks.fuzz -max_total_time=300 -max_len=128
"""

import sys

import atheris

with atheris.instrument_imports():
    from orchestrator.userplane import frames, gtpu

ELIMINATOR = frames.Eliminator()


def try_one(data):
    # The same bytes again with their length fields made right, so that the search gets past those checks.
    for message in (data, data[:2] + max(0, len(data) - 8).to_bytes(2) + data[4:]):
        if parsed := gtpu.parse(message):
            teid, packet = parsed
            assert packet and message.endswith(packet) and len(packet) <= len(message) - 8
            assert gtpu.parse(gtpu.header(teid, gtpu.UPLINK, len(packet)) + packet) == parsed
        if response := gtpu.echo_response(message):
            assert gtpu.echo_response(response) is None and gtpu.parse(response) is None
    for frame in (data, data[:2] + max(0, len(data) - frames.HEADER.size).to_bytes(2) + data[4:]):
        if header := frames.parse(frame):
            ELIMINATOR.is_first(*header[1:])
            assert not ELIMINATOR.is_first(*header[1:]) and frames.parse(frame[:-1]) is None


if __name__ == "__main__":
    atheris.Setup(sys.argv, try_one)
    atheris.Fuzz()
