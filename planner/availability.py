"""Availability, computed on the decimals that the user wrote.

The ceiling of a floating-point logarithm is wrong at exact powers, and those are the usual targets.
"""

import math
from collections.abc import Iterable
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import lru_cache

from planner.model import Failure

# p^n has at least n decimal places and a float has fewer than this, so that beyond it there are no ties.
_LARGEST_TIE = 400


@lru_cache(maxsize=1 << 16)
def exact(number: float) -> Fraction:
    """Return the shortest decimal that reads back as `number`: 0.1 is one tenth."""
    return Fraction(repr(float(number)))


def failure_probability(failure: Failure | Fraction | float) -> Fraction:
    """Return the probability that one replica is down. The paper adds the VNF's and the machine's."""
    if isinstance(failure, Failure):
        return exact(failure.vnf) + exact(failure.machine)
    return failure if isinstance(failure, Fraction) else exact(failure)


def unavailability(failures: Iterable[Failure | Fraction | float]) -> Fraction:
    """Return the probability that independent replicas are all down at once."""
    return math.prod(map(failure_probability, failures), start=Fraction(1))


def meets(failures: Iterable[Failure | Fraction | float], availability: float) -> bool:
    """Say whether replicas that fail with these probabilities reach the target. It takes at least one."""
    replicas = list(failures)
    return bool(replicas) and unavailability(replicas) <= 1 - exact(availability)


def replicas_needed(failure: Failure | Fraction | float, availability: float) -> int | None:
    """Return the fewest replicas, at least one, that reach `availability`; None if no number does."""
    down, allowed = failure_probability(failure), 1 - exact(availability)
    if not (0 <= down <= 1 and 0 <= allowed <= 1):
        raise ValueError(f"failure {float(down)} and availability {availability} must both lie from 0 to 1")
    if down <= allowed:
        return 1
    if down == 1 or allowed == 0:
        return None
    return _least_power(down, allowed)


@lru_cache(maxsize=1 << 12)
def _least_power(base: Fraction, limit: Fraction) -> int:
    with localcontext(prec=60 + 2 * len(str(base.denominator))):
        log_limit, log_base = ((Decimal(x.numerator) / x.denominator).ln() for x in (limit, base))
        estimate = math.ceil(log_limit / log_base)
    if estimate > _LARGEST_TIE:
        return estimate
    return next(count for count in range(max(1, estimate - 1), estimate + 2) if base**count <= limit)


def percent(probability: Fraction | float) -> str:
    """Write a probability as a percentage, rounded down so that a near miss never reads as its target."""
    value = probability if isinstance(probability, Fraction) else exact(probability)
    digits = str(math.floor(value * 10**17)).rjust(16, "0")
    return f"{digits[:-15]}.{digits[-15:]}".rstrip("0").rstrip(".") + "%"
