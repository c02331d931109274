"""Writing, resuming and reading run directories."""

import json
import subprocess
import sys

import pytest

from measurements import RunError, summarise
from measurements.record import RunWriter, read_faults, read_run, read_trials
from tests.measurements.synthetic import at, make_run, make_trial, one_trial, window


def test_what_is_written_is_read_back_exactly(tmp_path):
    run, faults = make_run(name="工場 $x$"), [window(["a"], 1.000001, None), window(["b"], 3, 4, recovered_ns=(at(9),))]
    ((trial, folder),) = read_trials(one_trial(tmp_path, faults, run))
    assert (read_run(tmp_path), trial, list(read_faults(folder))) == (run, make_trial(), faults)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.json", "trials"]


def test_only_an_invalid_trial_is_replaced(tmp_path):
    one_trial(tmp_path, trial=make_trial(invalid="SSH lost"))
    with RunWriter.resume(tmp_path) as writer:
        assert writer.finished() == set()
        writer.commit(writer.scratch(), make_trial(seed=2, flows=()))
        assert writer.finished() == {1}
        with pytest.raises(RunError, match="never replaced"):
            writer.commit(writer.scratch(), make_trial(seed=3))
    assert [(trial["seed"], trial["attempt"]) for trial in summarise(tmp_path)["trials"]] == [(2, 2)]


def test_a_trial_whose_log_is_incomplete_is_run_again(tmp_path):
    one_trial(tmp_path)
    (tmp_path / "trials" / "0001.1" / "0.sender.bin").write_bytes(b"")
    with RunWriter.resume(tmp_path) as writer:
        assert writer.finished() == set()
        assert writer.commit(writer.scratch(), make_trial(flows=())).name == "0001.2"


def test_a_run_is_overwritten_only_when_asked_and_other_files_stay(tmp_path):
    one_trial(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(RunError, match="--overwrite"):
        RunWriter.create(tmp_path, make_run(name="second"))
    assert len(list(read_trials(tmp_path))) == 1
    RunWriter.create(tmp_path, make_run(name="second"), overwrite=True).close()
    assert (read_run(tmp_path).name, list(read_trials(tmp_path))) == ("second", [])
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_writer_excludes_others_and_its_death_leaves_only_whole_trials(tmp_path):
    one_trial(tmp_path)
    code = """if True:
        import sys, pathlib
        from measurements.record import *
        def faults():
            print(flush=True)
            sys.stdin.read()
            yield
        writer = RunWriter.resume(pathlib.Path(sys.argv[1]))
        trial = Trial(index=2, schedule="probe", start_ns=0, duration_s=1, rate=1, size=64)
        writer.commit(writer.scratch(), trial, faults())
    """
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with pytest.raises(RunError, match="another campaign"):
            RunWriter.resume(tmp_path)
        other.kill()
    with RunWriter.resume(tmp_path) as writer:
        assert writer.finished() == {1}
        assert not list(tmp_path.glob(".scratch/trial-*"))


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("run.json", json.dumps({"format": 2}), "format 2.*upgrade"),
        ("run.json", "[", "run.json: damaged"),
        ("run.json", json.dumps({"format": 1}), r"run.json: damaged \(name"),
        ("run.json", None, "not a run directory"),
        ("trials/0001.1/trial.json", "{}", "trial.json: damaged"),
        ("trials/0001.1/trial.json", None, "trial.json: missing"),
        ("trials/0001.1/faults.jsonl", "{}\n", "faults.jsonl:1: damaged"),
    ],
)
def test_damage_is_named(tmp_path, file, text, message):
    (one_trial(tmp_path) / file).unlink()
    if text:
        (tmp_path / file).write_text(text)
    with pytest.raises(RunError, match=message):
        summarise(tmp_path)
