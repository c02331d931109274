"""What the study varies, and what it measures on each scenario."""

import math
import time
from dataclasses import dataclass

from planner.generation import generate
from planner.model import RESOURCES, Scenario
from planner.solvers import paper
from planner.solvers.api import paper_solution, solve
from planner.solvers.problem import Problem
from planner.solvers.solution import Solution
from planner.solvers.task import Task

MECS = 10
# The paper states the request counts and the fixed point of the resource sweeps. The ranges around it are ours.
SWEEPS = {
    "requests": (30, 35, 40, 50, 60),
    "cpu": (24, 32, 40, 48, 56),
    "ram": (32, 40, 48, 64, 80),
    "uplink": (30, 45, 60, 75, 90),
    "downlink": (100, 150, 200, 250, 300),
}
_SWEPT = dict(zip(("cpu", "ram", "uplink", "downlink"), RESOURCES, strict=True))
_FIXED_REQUESTS, _FIXED_MEC = 50, dict(zip(RESOURCES, (40.0, 48.0, 75.0, 250.0), strict=True))


@dataclass(frozen=True)
class Sample:
    """One method on one scenario. `served` and the resources are shares, from 0 to 1."""

    sweep: str
    value: int
    run: int
    method: str
    reward: float
    served: float
    cpu: float
    ram: float
    uplink: float
    downlink: float
    time_s: float
    feasible: bool
    optimal: bool


def first_alike(sweep: str, value: int) -> tuple[str, int]:
    """Return the first point with the same scenarios: the four resource sweeps cross at one."""
    crossing = sweep in _SWEPT and value == _FIXED_MEC[_SWEPT[sweep]]
    return ("cpu", int(_FIXED_MEC["cpu"])) if crossing else (sweep, value)


def scenario_for(sweep: str, value: int, seed: int) -> Scenario:
    """Draw one run's scenario. Every point of a run shares its draws, so that the curves compare like with like."""
    if sweep == "requests":
        return generate(value, MECS, seed=seed)
    scenario = generate(_FIXED_REQUESTS, MECS, seed=seed)
    capacity = _FIXED_MEC | {_SWEPT[sweep]: float(value)}
    return scenario.model_copy(update={"mecs": tuple(mec.model_copy(update=capacity) for mec in scenario.mecs)})


def measure(sweep: str, value: int, run: int, seed: int, time_limit_s: float) -> list[Sample]:
    """Run each method on one scenario. As in the paper, the integer program is solved only in the first sweep."""
    scenario = scenario_for(sweep, value, seed)

    def sample(solution: Solution, time_s: float) -> Sample:
        cpu, ram, uplink, downlink = solution.utilisation.values()
        figures = solution.reward, solution.served / len(scenario.requests), cpu, ram, uplink, downlink, time_s
        return Sample(sweep, value, run, solution.method, *figures, solution.feasible, solution.optimal)

    began = time.monotonic()
    task = Task(Problem(scenario), math.inf, seed)
    relaxed = paper.relax(task, paper.redundancy(task.problem))
    relaxation_s = time.monotonic() - began
    samples = []
    for method in ("lr", "rr", "greedy", "wo-avl"):
        began = time.monotonic()
        solution = paper_solution(task, method, relaxed)
        # LR is solved once, and its time counts towards each method that starts from it. Wo-Avl solves its own.
        samples.append(sample(solution, time.monotonic() - began + (0 if method == "wo-avl" else relaxation_s)))
    for method in ("auto", "exact") if sweep == "requests" else ("auto",):
        solution = solve(scenario, method=method, time_limit_s=time_limit_s, seed=seed)
        samples.append(sample(solution, solution.elapsed_s))
    return samples
