"""The study's samples, their means and intervals, and its files."""

import csv
import io
import json
import math
import os
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from planner import atomic
from planner.study.design import Sample

_MEASURES = ("reward", "served", "cpu", "ram", "uplink", "downlink", "time_s")


@dataclass(frozen=True)
class Row:
    """Means over the runs at one point. Each `_ci95` is the half-width of Student's interval: None for one run."""

    sweep: str
    value: int
    method: str
    reward: float
    reward_ci95: float | None
    served: float
    served_ci95: float | None
    cpu: float
    cpu_ci95: float | None
    ram: float
    ram_ci95: float | None
    uplink: float
    uplink_ci95: float | None
    downlink: float
    downlink_ci95: float | None
    time_s: float
    time_s_ci95: float | None
    feasible: float
    """The share of runs that gave a plan."""
    optimal: float
    """The share of runs whose plan was proven optimal."""


def _half_width(values: Sequence[float]) -> float | None:
    from scipy.special import stdtrit

    if len(values) < 2:
        return None
    return float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values))


def _csv(records: Sequence[Row] | Sequence[Sample]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [field.name for field in fields(records[0])], lineterminator="\n")
    writer.writeheader()
    writer.writerows(asdict(record) for record in records)
    return text.getvalue()


@dataclass(frozen=True)
class Study:
    """A finished study."""

    runs: int
    seed: int
    time_limit_s: float
    samples: tuple[Sample, ...]

    @property
    def settings(self) -> dict[str, object]:
        """What it takes to repeat the study, and the version of its files."""
        return {"version": 1, "runs": self.runs, "seed": self.seed, "time_limit_s": self.time_limit_s}

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        """One row for each sweep, value and method."""
        groups: dict[tuple[str, int, str], list[Sample]] = {}
        for sample in self.samples:
            groups.setdefault((sample.sweep, sample.value, sample.method), []).append(sample)
        rows = []
        for (sweep, value, method), samples in groups.items():
            cells: dict[str, Any] = {"sweep": sweep, "value": value, "method": method}
            for key in (*_MEASURES, "feasible", "optimal"):
                values = [getattr(sample, key) for sample in samples]
                cells[key] = statistics.fmean(values)
                if key in _MEASURES:
                    cells[f"{key}_ci95"] = _half_width(values)
            rows.append(Row(**cells))
        return tuple(rows)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the settings, the rows and the samples, and each figure as PDF and PNG. Return the files."""
        from planner.drawing import save_figure
        from planner.study.figures import figures

        texts = {
            "study.json": json.dumps(self.settings) + "\n",
            "summary.csv": _csv(self.rows),
            "samples.csv": _csv(self.samples),
        }
        files = []
        for name, text in texts.items():
            files.append(Path(folder, name))
            atomic.write_text(files[-1], text)
        for name, figure in figures(self).items():
            for ending in ("pdf", "png"):
                files.append(Path(folder, f"{name}.{ending}"))
                save_figure(figure, files[-1])
        return files
