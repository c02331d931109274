"""Scenarios drawn from the paper's simulation settings."""

import random

from planner.errors import InputError
from planner.model import Scenario

MAX_REQUESTS, MAX_MECS = 100_000, 20_000

_ALWAYS, _OPTIONAL = ("NAT", "FW"), ("IDPS", "TM", "VOC", "WOC")


def generate(requests: int, mecs: int = 10, *, seed: int = 0) -> Scenario:
    """Draw a scenario. With one seed, more requests extend the list of fewer, and the MECs are the same."""
    if not (0 <= requests <= MAX_REQUESTS and 1 <= mecs <= MAX_MECS):
        raise InputError(
            f"cannot draw {requests:,} requests and {mecs:,} MECs; "
            f"ask for 0 to {MAX_REQUESTS:,} requests and 1 to {MAX_MECS:,} MECs"
        )
    for_mecs, for_requests = random.Random(f"mecs {seed}"), random.Random(f"requests {seed}")
    return Scenario.model_validate(
        {
            "name": f"paper-{requests}x{mecs}-{seed}",
            "mecs": [_mec(f"m{number}", for_mecs) for number in range(mecs)],
            "requests": [_request(f"r{number}", for_requests) for number in range(requests)],
        }
    )


def _mec(name: str, draw: random.Random) -> dict[str, object]:
    cpu, ram_gb = draw.randint(32, 56), draw.randint(32, 80)
    return {"name": name, "cpu": cpu, "ram_gb": ram_gb, "uplink_mbps": 75, "downlink_mbps": 250}


def _request(name: str, draw: random.Random) -> dict[str, object]:
    availability = draw.choice((0.99, 0.999, 0.9999))
    return {
        "name": name,
        "vnfs": [*_ALWAYS, *draw.sample(_OPTIONAL, 2)],
        "uplink_mbps": draw.randint(6, 15),
        "downlink_mbps": draw.randint(20, 40),
        "availability": availability,
        "reward": round(draw.uniform(6, 8) * availability, 4),
    }
