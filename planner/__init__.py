"""Scenarios, availability and placement. Nothing here needs a lab, or Linux.

Names load on first use, so that reading and verifying a plan does not pay for NumPy or the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from planner.availability import replicas_needed as replicas_needed
    from planner.drawing import draw as draw
    from planner.errors import InputError as InputError
    from planner.errors import SolverError as SolverError
    from planner.explanation import Explanation as Explanation
    from planner.explanation import explain as explain
    from planner.generation import generate as generate
    from planner.lab_settings import LabSettings as LabSettings
    from planner.model import Cloud as Cloud
    from planner.model import Failure as Failure
    from planner.model import Mec as Mec
    from planner.model import Request as Request
    from planner.model import Scenario as Scenario
    from planner.reading import describe_violations as describe_violations
    from planner.reading import load as load
    from planner.solvers.api import export as export
    from planner.solvers.api import solve as solve
    from planner.solvers.solution import Solution as Solution
    from planner.study.results import Study as Study
    from planner.study.running import run_study as run_study
    from planner.verifier import Violation as Violation
    from planner.verifier import verify as verify
    from planner.writing import dumps as dumps
    from planner.writing import save as save

_MODULES = {
    "Cloud": "model",
    "Explanation": "explanation",
    "Failure": "model",
    "InputError": "errors",
    "LabSettings": "lab_settings",
    "Mec": "model",
    "Request": "model",
    "Scenario": "model",
    "Solution": "solvers.solution",
    "SolverError": "errors",
    "Study": "study.results",
    "Violation": "verifier",
    "describe_violations": "reading",
    "draw": "drawing",
    "dumps": "writing",
    "explain": "explanation",
    "export": "solvers.api",
    "generate": "generation",
    "load": "reading",
    "replicas_needed": "availability",
    "run_study": "study.running",
    "save": "writing",
    "solve": "solvers.api",
    "verify": "verifier",
}
__all__ = list(_MODULES)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"planner.{_MODULES[name]}"), name)
    return value
