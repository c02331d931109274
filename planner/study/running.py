"""Runs the study on every core.

The workers are plain subprocesses: `multiprocessing` would import the caller's script again on macOS and Windows.
"""

import json
import os
import queue
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import replace

from planner.errors import InputError, SolverError
from planner.study.design import SWEEPS, Sample, first_alike
from planner.study.results import Study

MAX_RUNS = 10_000
_START = "import json, sys; sys.path = json.loads(sys.argv[1]); from planner.study.worker import main; main()"


def run_study(
    runs: int = 50,
    *,
    seed: int = 0,
    time_limit_s: float = 1,
    jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Repeat the paper's evaluation with `runs` scenarios at each point. Run N is drawn with the seed `seed + N`.

    `time_limit_s` is for each call of `auto` and `exact`. `progress` is told the scenarios done, and their total.
    """
    if not (1 <= runs <= MAX_RUNS and seed >= 0 and 0 < time_limit_s < 1e9 and (jobs is None or jobs >= 1)):
        raise InputError(
            f"a study needs 1 to {MAX_RUNS:,} runs, a seed from 0 up, a time limit above 0 and a job or more"
        )
    points = [(sweep, value) for sweep, values in SWEEPS.items() for value in values]
    work = [(*point, run) for run in range(runs) for point in points if first_alike(*point) == point]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(jobs or cores, len(work))
    workers: list[subprocess.Popen[str]] = []
    idle: queue.SimpleQueue[subprocess.Popen[str]] = queue.SimpleQueue()

    def ask(arguments: tuple[object, ...]) -> list[Sample]:
        worker = idle.get()
        try:
            assert worker.stdin and worker.stdout
            print(json.dumps(arguments), file=worker.stdin, flush=True)
            return [Sample(**fields) for fields in json.loads(worker.stdout.readline())]
        except (OSError, ValueError):
            raise SolverError(f"a worker of the study died on {arguments[0]} = {arguments[1]}") from None
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(count)
    try:
        for _ in range(count):
            command = [sys.executable, "-P", "-c", _START, json.dumps(list(map(str, sys.path)))]
            workers.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
            idle.put(workers[-1])
        futures = {case: threads.submit(ask, (*case, seed + case[2], time_limit_s)) for case in work}
        for done, future in enumerate(as_completed(futures.values()), 1):
            future.result()
            if progress:
                progress(done, len(work))
    finally:
        for worker in workers:
            worker.kill()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            with suppress(OSError), worker:  # closes its pipes, and waits for it
                pass
    samples = tuple(
        replace(sample, sweep=sweep, value=value)
        for sweep, value in points
        for run in range(runs)
        for sample in futures[*first_alike(sweep, value), run].result()
    )
    return Study(runs, seed, time_limit_s, samples)
