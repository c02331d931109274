"""What `solve` returns."""

from dataclasses import dataclass, field

from planner.model import Scenario


@dataclass(frozen=True)
class Overload:
    """A resource that `rr` overran. The paper's lemmas promise `load / capacity <= lemma_factor`, very probably."""

    mec: str
    resource: str
    load: float
    capacity: float
    lemma_factor: float


@dataclass(frozen=True)
class Change:
    """One replica that differs from the plan being kept: started (no `old`), stopped (no `new`) or moved."""

    request: str
    old: str | None
    new: str | None


@dataclass(frozen=True)
class Solution:
    """A method's result, and how good it is known to be."""

    method: str
    plan: Scenario | None
    """The scenario with a verified placement. None if the result overloads a MEC or is fractional."""
    placement: dict[str, tuple[str, ...]]
    """The MECs of each served request, even if they are overloaded. Empty for a fractional result."""
    reward: float
    bound: float
    """No feasible placement earns more."""
    served: float
    """The number of requests served; a fraction for `lr`."""
    utilisation: dict[str, float]
    """The share of each resource in use, over all MECs."""
    elapsed_s: float = 0.0
    interrupted: bool = False
    """Ctrl-C ended the search, and this is the best that it had found."""
    overloads: tuple[Overload, ...] = ()
    lemma_reward: float | None = None
    """For `rr`, the reward that the paper's last lemma promises."""
    shares: dict[str, float] = field(default_factory=dict)
    """For `lr`, the fraction of each request that is served."""
    changes: tuple[Change, ...] = ()
    """With `keep`, the difference from the old plan."""
    fewest_moves: bool | None = None
    """With `keep`, whether it is proven that no plan makes a better trade of moves against reward."""

    @property
    def feasible(self) -> bool:
        """Whether there is a plan that can be deployed."""
        return self.plan is not None

    @property
    def gap(self) -> float:
        """The share of the bound by which the reward falls short of it."""
        return max(1 - self.reward / self.bound, 0.0) if self.bound > 0 else 0.0

    @property
    def optimal(self) -> bool:
        """Whether it is proven that no plan earns more."""
        return self.feasible and self.reward >= self.bound
