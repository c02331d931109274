"""A scenario as arrays: what every method works on.

Searches use floats, with a tolerance that errs towards saying yes. `exceeded` and `meets` have the last word, exactly.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from planner.availability import exact, failure_probability
from planner.errors import InputError
from planner.model import RESOURCES, Scenario

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Placement = dict[int, list[int]]  # served request -> its MECs, all by position in the scenario

TOLERANCE = 1e-9
MAX_PAIRS = 200_000_000
# Stands for -log(0). The strictest target below 1 that a float can state needs 37.
_CERTAIN = 1e9


def _nines(probability: Fraction) -> float:
    """Return -log(probability), accurate near 0 and near 1."""
    if probability == 0:
        return _CERTAIN
    return -math.log(probability) if probability < 0.5 else -math.log1p(probability - 1)


class Problem:
    """The numbers of a scenario. A set of MECs meets a request's target when their `strength` sums to its `need`."""

    def __init__(self, scenario: Scenario, leave_out: Sequence[int] = ()) -> None:
        self.scenario = scenario
        requests, mecs = scenario.requests, scenario.mecs
        if len(requests) * len(mecs) > MAX_PAIRS:
            raise InputError(
                f"{len(requests):,} requests on {len(mecs):,} MECs is too large to plan: the limit is "
                f"{MAX_PAIRS:,} pairs of a request and a MEC; split the scenario by region"
            )
        self.demand: Floats = np.array([[getattr(r, key) for key in RESOURCES] for r in requests], float).reshape(-1, 4)
        self.capacity: Floats = np.array([[getattr(m, key) for key in RESOURCES] for m in mecs], float).reshape(-1, 4)
        self.reward: Floats = np.array([request.reward for request in requests], float)

        self.failure = [failure_probability(scenario.failure_of(mec)) for mec in mecs]
        self.tolerated = [1 - exact(request.availability) for request in requests]
        self.strength: Floats = np.array([_nines(failure) for failure in self.failure])
        self.need: Floats = np.array([_nines(tolerated) for tolerated in self.tolerated])

        sites: dict[str | int, int] = {}
        places = [number if mec.site is None else mec.site for number, mec in enumerate(mecs)]
        self.site: Ints = np.array([sites.setdefault(place, len(sites)) for place in places], np.int64)
        self.shares_sites = len(sites) < len(mecs)

        latency_ms = np.array([mec.latency_ms for mec in mecs])
        limit_ms = np.array([math.inf if r.max_latency_ms is None else r.max_latency_ms for r in requests])
        self.near: Bools = latency_ms <= limit_ms[:, None]
        self.allowed: Bools = self.near.copy()
        self.allowed[list(leave_out)] = False
        for resource in range(len(RESOURCES)):
            self.allowed &= self.demand[:, resource, None] <= self.capacity[:, resource]

        # `fewest` is 0 for a request that cannot be served. `any_will_do`: every choice of so many sites suffices.
        self.fewest: Ints = np.zeros(len(requests), np.int64)
        self.any_will_do: Bools = np.ones(len(requests), bool)
        known: dict[tuple[bytes, float], tuple[int, bool]] = {}
        for number, request in enumerate(requests):
            key = np.packbits(self.allowed[number]).tobytes(), request.availability
            if key not in known:
                known[key] = self._count_replicas(number)
            self.fewest[number], self.any_will_do[number] = known[key]
        self.allowed[self.fewest == 0] = False
        self.servable: Ints = np.flatnonzero(self.fewest)

    def strongest(self, mecs: Ints) -> Ints:
        """Return the most reliable of `mecs` at each site, best first."""
        ranked = mecs[np.argsort(self._failure_rank[mecs], kind="stable")]
        return ranked[np.sort(np.unique(self.site[ranked], return_index=True)[1])]

    @cached_property
    def _failure_rank(self) -> Ints:
        rank = {failure: place for place, failure in enumerate(sorted(set(self.failure)))}
        return np.array([rank[failure] for failure in self.failure], np.int64)

    def _count_replicas(self, request: int) -> tuple[int, bool]:
        mecs = np.flatnonzero(self.allowed[request])
        enough = self.enough(request, self.strongest(mecs))
        if not enough:
            return 0, True
        return len(enough), self.meets(request, mecs[np.argsort(self._failure_rank[mecs])[-len(enough) :]].tolist())

    def enough(self, request: int, mecs: Ints) -> list[int]:
        """Return the shortest beginning of `mecs` that meets the request's target, or nothing."""
        short = np.searchsorted(self.strength[mecs].cumsum(), self.need[request] * (1 - TOLERANCE))
        for count in range(short + 1, len(mecs) + 1):
            chosen: list[int] = mecs[:count].tolist()
            if self.meets(request, chosen):
                return chosen
        return []

    def meets(self, request: int, mecs: Sequence[int]) -> bool:
        """Whether replicas on `mecs` reach the request's availability."""
        return bool(mecs) and math.prod(self.failure[mec] for mec in mecs) <= self.tolerated[request]

    def exceeded(self, mec: int, requests: Sequence[int]) -> list[int]:
        """Return the resources of `mec` that `requests` together overrun."""
        demand, capacity = self.demand[list(requests)], self.capacity[mec]
        doubtful: list[int] = np.flatnonzero(demand.sum(axis=0) > capacity * (1 - TOLERANCE)).tolist()
        return [d for d in doubtful if sum(map(exact, demand[:, d].tolist())) > exact(capacity[d].item())]

    def room(self, mec: int, requests: Sequence[int]) -> list[float]:
        """Return what `requests` leave of each resource of `mec`, subtracting in decimals."""
        columns = zip(self.capacity[mec].tolist(), self.demand[list(requests)].T.tolist(), strict=True)
        return [float(exact(capacity) - sum(map(exact, demands))) for capacity, demands in columns]

    def hosted(self, placement: Placement) -> list[list[int]]:
        """Return the requests on each MEC."""
        hosted: list[list[int]] = [[] for _ in self.capacity]
        for request, mecs in placement.items():
            for mec in mecs:
                hosted[mec].append(request)
        return hosted

    def earned(self, served: Iterable[int]) -> float:
        """Return the reward of these requests."""
        return math.fsum(self.reward[list(served)])

    @cached_property
    def unit_demand(self) -> Floats:
        """The mean demand for each resource, by which unlike resources are compared."""
        mean = self.demand[self.servable].sum(axis=0) / max(len(self.servable), 1)
        return np.where(mean > 0, mean, 1.0)

    @cached_property
    def merit(self) -> Floats:
        """Reward for each unit of scarce resources that a request takes."""
        supply = np.maximum(self.capacity.sum(axis=0), TOLERANCE)
        scarcity = (self.fewest @ self.demand / supply) ** 2
        size = self.fewest * (self.demand / supply @ scarcity)
        return np.asarray(self.reward / np.maximum(size, max(size.max(initial=0), TOLERANCE) * TOLERANCE))

    def by_merit(self) -> list[int]:
        """Return the requests that can be served, most deserving first."""
        return list(self.servable[np.argsort(-self.merit[self.servable], kind="stable")].tolist())
