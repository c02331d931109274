"""Memory to record a long run, and time and memory to report it.

python -m benchmarks.report real         10 million packets, really sent over loopback
python -m benchmarks.report synthetic    10 million generated packets, a quarter lost to 200,000 fault windows
python -m benchmarks.report sweep        a generated sweep of the demo's size
python -m benchmarks.report coverage     how often the 95% interval holds the truth, in 2,000 simulated runs
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.probe import PEAK, exchange, output
from measurements.record import Flow, RunWriter, log_paths
from tests.measurements import processes
from tests.measurements.synthetic import make_run, make_trial, sweep

REPORT = f"import json, sys, measurements; said = measurements.write_report(sys.argv[1]); {PEAK}"


def record(path, packets, rate):
    with RunWriter.create(path, make_run()) as writer:
        for count in (packets // 100, packets):
            folder = writer.scratch()
            start_ns, sender, reflector = exchange(log_paths(folder, 0), rate, count, "127.0.0.1")
            print(f"{count:,} packets: sender {sender['peak_mb']:.1f} MB, reflector {reflector['peak_mb']:.1f} MB")
        flow = Flow(request="arm", mecs=("a", "b"), sender=sender, reflector=reflector)
        trial = make_trial(schedule="probe", start_ns=start_ns, rate=rate, duration_s=packets / rate, flows=(flow,))
        writer.commit(folder, trial)


def report(path):
    began, used_s = time.monotonic(), sum(os.times()[2:4])
    said = json.loads(output(sys.executable, "-c", REPORT, path))
    sent, dropped = (sum(trial["requests"]["arm"][key] for trial in said["trials"]) for key in ("sent", "probe_drops"))
    print(f"{sent + dropped:,} packets, of which the probe's own sockets dropped {dropped:,}")
    print(f"report: {time.monotonic() - began:.1f} s, {said['peak_mb']:.0f} MB")
    print(f"CPU time {sum(os.times()[2:4]) - used_s:.1f} s, load average {os.getloadavg()[0]:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["real", "synthetic", "sweep", "coverage"])
    parser.add_argument("--packets", type=int, default=10_000_000)
    parser.add_argument("--rate", type=int, default=40_000, help="of the real packets, each second")
    options = parser.parse_args()
    if options.what == "coverage":
        for name, case in (processes.COMMON | processes.RARE | processes.BEYOND).items():
            print(f"{processes.coverage(case, 2000):.1%}  {name}")
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder)
        if options.what == "real":
            record(path, options.packets, options.rate)
        elif options.what == "synthetic":
            sweep(path, probabilities=[0.5], replicas=[2], rate=2500, duration_s=options.packets / 2500)
        else:
            sweep(path, probabilities=[0, 0.1, 0.2, 0.3, 0.4, 0.5], duration_s=5)
        report(path)


if __name__ == "__main__":
    main()
