"""Says what the machines lack for a lab, and how to get it."""

import contextlib
from dataclasses import asdict
from typing import Any

from orchestrator import preparation
from orchestrator.errors import LabError
from orchestrator.findings import Finding
from orchestrator.lab import silent
from orchestrator.preparation import Design, Source
from planner import Mec, Request, Scenario


def doctor(
    source: Source | None = None, *, stack: str | None = None, runtime: str | None = None, host: str | None = None
) -> dict[str, Any]:
    """Check every host of a plan, or else this machine for the smallest lab. `ok` says whether `up` can start."""
    source = _smallest() if source is None else source
    scenario = preparation.read(source, stack, runtime, host)
    design = Design.of(preparation.placed(scenario, source, force=True, progress=silent))
    with contextlib.closing(design.fleet(silent)) as fleet:
        surveys = design.survey(fleet, design.topology())
    found = {
        name: [Finding("SSH", "the host cannot be used", str(survey))]
        if isinstance(survey, LabError)
        else survey["findings"]
        for name, survey in surveys.items()
    }
    return {
        "ok": not any(finding.blocks for each in found.values() for finding in each),
        "stack": scenario.lab.stack,
        "runtime": design.runtime,
        "checks": [
            {"host": name or None, "ok": finding.remedy is None} | asdict(finding)
            for name, each in found.items()
            for finding in each
        ],
    }


def _smallest() -> Scenario:
    one = {"cpu": 1, "ram_gb": 1, "uplink_mbps": 1, "downlink_mbps": 1}
    mec, request = (
        Mec.model_validate({"name": "m", **one}),
        Request.model_validate({"name": "r", "availability": 0, **one}),
    )
    return Scenario(name="doctor", mecs=(mec,), requests=(request,), placement={"r": ("m",)})
