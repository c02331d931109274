"""A page of memory that a gateway shares with its keeper. It outlives a restart of the gateway."""

import mmap
import os

from orchestrator.userplane.frames import MAX_PATHS

LIMIT, OFFERED_BYTES = 0, 1  # LIMIT: replicate on only the first so many paths; 0 means all
SENT, SENT_BYTES, RECEIVED, WON = (2 + block * MAX_PATHS for block in range(4))  # add the path's index


def attach(path: str) -> memoryview:
    """Map the counters in the file at `path`, which is made if need be."""
    size = 8 * (WON + MAX_PATHS)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    try:
        os.posix_fallocate(descriptor, 0, size)  # a full disk fails here, not with SIGBUS under traffic
        return memoryview(mmap.mmap(descriptor, size)).cast("Q")
    finally:
        os.close(descriptor)


def snapshot(counters: memoryview, paths: int) -> dict[str, list[int]]:
    blocks = {"sent": SENT, "sent_bytes": SENT_BYTES, "received": RECEIVED, "won": WON}
    values = {name: list(counters[first : first + paths]) for name, first in blocks.items()}
    return values | {"offered_bytes": [counters[OFFERED_BYTES]]}
