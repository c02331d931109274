"""A run that a real lab recorded in format 1, which every later release must read alike. Never regenerate it."""

from pathlib import Path

import pytest

from measurements import summarise
from measurements.record import read_trials

SAVED = Path(__file__).parent / "format1"


def test_a_saved_run_gives_the_same_figures():
    summary = summarise(SAVED)
    results = [trial["requests"]["robot-arm"] for trial in summary["trials"]]
    counts = [[each[key] for key in ("sent", "lost_up", "lost_down", "unexplained_loss")] for each in results]
    assert counts == [[100, 28, 0, 0], [100, 8, 0, 0], [100, 14, 3, 0]]
    assert [each["rtt_ms"]["p50"] for each in results] == pytest.approx([0.900119, 0.986982, 1.328231])
    assert results[0]["pdr_ci95"] == pytest.approx([0.575095, 0.837689], abs=1e-6)
    assert results[2]["path_recovery_ms"]["max"] == pytest.approx(11.56042)
    assert [(miss["trial"], miss["key"]) for miss in summary["expectations_missed"]] == [(1, "pdr")]
    assert (summary["complete"], summary["verdicts"]["robot-arm"]["verdict"]) == (True, "not shown")


def test_its_packet_logs_agree_with_the_gateways_counters():
    recorded = [trial.flows[0] for trial, _ in read_trials(SAVED) if trial.schedule != "baseline"]
    for flow, trial in zip(recorded, summarise(SAVED)["trials"], strict=True):
        result = trial["requests"]["robot-arm"]
        assert sum(copies.won for copies in flow.up.values()) == result["sent"] - result["lost_up"]
        assert sum(copies.won for copies in flow.down.values()) == result["delivered"]
