"""Checks a plan against every constraint, in exact arithmetic.

It shares no code with the solvers, not even `planner.availability`, so that one mistake cannot fool both.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import MAX_PREC, Decimal, localcontext
from typing import Literal

from planner.errors import InputError, counted, quoted
from planner.model import Mec, Request, Scenario

_RESOURCES = {
    "cpu": "cores of CPU",
    "ram_gb": "GB of RAM",
    "uplink_mbps": "Mbps of uplink",
    "downlink_mbps": "Mbps of downlink",
}


@dataclass(frozen=True)
class Violation:
    """A broken constraint. `str()` is a sentence with the cause and a remedy."""

    constraint: Literal["capacity", "availability", "repeat", "site", "latency", "unknown"]
    message: str
    request: str | None = None
    mec: str | None = None
    resource: str | None = None

    def __str__(self) -> str:
        return self.message


def verify(plan: Scenario) -> list[Violation]:
    """Return every constraint that the plan's placement breaks. An empty list means that it is feasible."""
    if plan.placement is None:
        raise InputError(f"{quoted(plan.name)} has no placement to verify; `orchestrate plan` makes one")
    mecs = {mec.name: mec for mec in plan.mecs}
    requests = {request.name: request for request in plan.requests}
    hosted: dict[str, list[Request]] = {name: [] for name in mecs}
    violations = []
    with localcontext(prec=MAX_PREC):  # sums and products of decimals are then never rounded
        failures = {name: plan.failure_of(mec) for name, mec in mecs.items()}
        down = {name: _decimal(failure.vnf) + _decimal(failure.machine) for name, failure in failures.items()}
        for name, placed in plan.placement.items():
            # Reading a file rules these out, but `model_copy` checks nothing.
            unknown = [f"MEC {quoted(mec)}" for mec in placed if mec not in mecs]
            unknown += [] if name in requests else [f"request {quoted(name)}"]
            violations += [Violation("unknown", f"there is no {what}; correct the name", name) for what in unknown]
            if placed and not unknown:
                violations += _check_replicas(requests[name], [mecs[mec] for mec in placed], down)
                for mec in dict.fromkeys(placed):
                    hosted[mec].append(requests[name])
        for name, guests in hosted.items():
            violations += _check_capacity(mecs[name], guests)
    return violations


def _decimal(number: float) -> Decimal:
    return Decimal(repr(float(number)))


def _shown(number: Decimal | float) -> str:
    return f"{(number if isinstance(number, Decimal) else _decimal(number)).normalize():f}"


def _check_replicas(request: Request, placed: list[Mec], down: dict[str, Decimal]) -> Iterator[Violation]:
    who = f"request {quoted(request.name)}"
    distinct: dict[str, Mec] = {}
    sites: dict[str, Mec] = {}
    for mec in placed:
        where = quoted(mec.name)
        if mec.name in distinct:
            message = f"{who} names MEC {where} twice, but a MEC holds one replica of it; remove the repeat"
            yield Violation("repeat", message, request.name, mec.name)
            continue
        distinct[mec.name] = mec
        if mec.site is not None and (first := sites.setdefault(mec.site, mec)) is not mec:
            message = (
                f"{who} has replicas on {quoted(first.name)} and {where}, which share the site {quoted(mec.site)}; "
                "move one to another site"
            )
            yield Violation("site", message, request.name, mec.name)
        if request.max_latency_ms is not None and mec.latency_ms > request.max_latency_ms:
            message = (
                f"{who} allows a latency of {_shown(request.max_latency_ms)} ms, but MEC {where} adds "
                f"{_shown(mec.latency_ms)} ms; move the replica to a nearer MEC"
            )
            yield Violation("latency", message, request.name, mec.name)
    reached, target = 1 - math.prod((down[name] for name in distinct), start=Decimal(1)), _decimal(request.availability)
    if reached < target:
        rounded_down = (reached * 100).quantize(Decimal("1e-15"), "ROUND_DOWN")
        message = (
            f"{who} reaches an availability of {_shown(rounded_down)}% with {counted(len(distinct), 'replica')}, "
            f"below its target of {_shown(target * 100)}%; add a replica, or lower the target"
        )
        yield Violation("availability", message, request.name)


def _check_capacity(mec: Mec, guests: list[Request]) -> Iterator[Violation]:
    for resource, unit in _RESOURCES.items():
        used = sum((_decimal(getattr(request, resource)) for request in guests), Decimal(0))
        capacity = _decimal(getattr(mec, resource))
        if used > capacity:
            message = (
                f"MEC {quoted(mec.name)} has {_shown(capacity)} {unit}, but the {counted(len(guests), 'replica')} "
                f"on it would take {_shown(used)}; move a replica away, or raise {resource}"
            )
            yield Violation("capacity", message, mec=mec.name, resource=resource)
