"""The method `auto`.

1. Pack greedily. If everything fits, that is the answer.
2. Solve the pattern relaxation. It bounds the reward, and says which requests to serve and how full each MEC can be.
3. Deal those requests out, and swap replicas until no MEC is overloaded. Success meets the bound, which is a proof.
4. Otherwise anneal, while HiGHS works on the integer program on the second core if that is small enough.

Each stage is measured in steps or nodes, not seconds, so a run that ends by proof can be repeated from its seed.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from planner.solvers.anneal import Annealer
from planner.solvers.exact import accept, exact
from planner.solvers.matrix import Job
from planner.solvers.packing import Packing, repair
from planner.solvers.problem import Floats, Placement
from planner.solvers.program import full_program
from planner.solvers.relaxation import VIEWS, Relaxation
from planner.solvers.task import Task

TINY_PAIRS = 100  # of a request and a MEC: HiGHS alone is quickest
SMALL_PAIRS = 1500  # HiGHS stands a chance
MAX_INTEGER_COLUMNS = 4000
TIGHT = 0.93  # a resource that is less full than this deserves no view of its own
MAX_NODES = 300
PATIENCE_STEPS = 200
FIRST_ROUND_STEPS = 500
HEAD_START_ROUNDS = 3
# From the start of a round to its end, in units of the mean reward of a replica.
FIRST_HEAT, LAST_HEAT, PACKING_HEAT = 0.06, 0.01, 0.002
# The part of its share of the reward that a replica earns while its request is short of others.
FIRST_CREDIT, LAST_CREDIT = 0.9, 0.6
SWAPS_PER_STEP = 1


def auto(task: Task) -> None:
    """Search until the best placement is proven or the time is up."""
    task.offer(Packing(task.problem).fill())
    if task.over:
        return
    random = np.random.default_rng(task.seed)
    if task.solver is None and task.problem.allowed.sum() <= TINY_PAIRS:
        solve_program(task, mip_max_nodes=MAX_NODES)
    aside = Task(task.problem, task.deadline)
    try:
        if relaxed := relax(task):
            relaxation, fractions = relaxed
            _pack(task, relaxation.draft(fractions), random)
            if not task.over and len(relaxation.matrix.gain) <= MAX_INTEGER_COLUMNS:
                aside.offer(task.best)
                _choose_whole_requests(task, aside, relaxation, random)
        if task.solver is not None and not task.over:
            exact(task)
        elif task.problem.allowed.sum() <= SMALL_PAIRS and not task.over:
            _anneal_beside_highs(task, random)
        for _ in _rounds(task, random):
            pass
    finally:
        if not task.settled:
            task.offer(aside.best)


def solve_program(task: Task, **options: int) -> None:
    """Hand the integer program to HiGHS, starting from the best placement yet."""
    program = full_program(task)
    again = True
    while again and not task.over:
        job = Job.of(program.matrix, task.deadline, integer=True, start=program.encode(task.best), **options)
        try:
            with job:
                job.wait()
        finally:
            again = accept(task, program, job.answer())


def relax(task: Task) -> tuple[Relaxation, Floats] | None:
    """Lower the task's bound. Return the tightest relaxation and its fractional solution, if there was time for one."""
    tightest: tuple[Relaxation, Floats] | None = None
    lowest = np.inf
    for view in VIEWS:
        if task.over or (tightest and tightest[0].fullness(tightest[1])[list(view)].max() < TIGHT):
            continue
        relaxation = Relaxation(task.problem, view)
        with Job.of(relaxation.matrix, task.deadline, integer=False) as job:
            job.wait()
        answer = job.answer()
        if answer.values is not None and answer.bound < lowest * (1 - 1e-6):
            tightest, lowest = (relaxation, answer.values), answer.bound
            task.limit(lowest)
    return tightest


def _choose_whole_requests(task: Task, aside: Task, relaxation: Relaxation, random: np.random.Generator) -> None:
    """Solve the relaxation in whole numbers, and pack what it chooses.

    How far annealing gets meanwhile depends on timing, so it works on `aside`, which counts only if no proof comes.
    """
    with Job.of(relaxation.matrix, task.deadline, integer=True, mip_max_nodes=MAX_NODES) as job:
        for _ in _rounds(aside, np.random.default_rng([task.seed, 1])):
            if job.finished:
                break
        job.wait()
    answer = job.answer()
    task.limit(answer.bound)
    if answer.values is not None and not task.over:
        _pack(task, relaxation.draft(answer.values), random)


def _pack(task: Task, draft: Placement, random: np.random.Generator) -> None:
    """Try to fit exactly the requests of `draft`, for as long as that makes headway."""
    if task.settled:
        return
    annealer = Annealer(task.problem, draft, random)
    fewest, patience = annealer.overloads, PATIENCE_STEPS
    while annealer.overloads and patience and not task.over:
        annealer.swap(PACKING_HEAT, credit=0)
        annealer.reprice()
        patience -= 1
        if annealer.overloads < fewest:
            fewest, patience = annealer.overloads, PATIENCE_STEPS
    task.offer(repair(task.problem, annealer.placement()).fill())


def _rounds(task: Task, random: np.random.Generator) -> Iterator[int]:
    """Anneal from the best placement, in ever longer rounds. Yield the round's number every few steps."""
    steps, step_s = FIRST_ROUND_STEPS, 0.0
    for number in itertools.count():
        if task.over:
            return
        began, span_s = time.monotonic(), task.seconds_left
        last = steps * step_s > span_s
        annealer = Annealer(task.problem, task.best, random)
        for step in itertools.count():
            progress = (time.monotonic() - began) / span_s if last else step / steps
            if progress >= 1 or task.over:
                break
            heat = FIRST_HEAT * (LAST_HEAT / FIRST_HEAT) ** progress
            credit = FIRST_CREDIT + (LAST_CREDIT - FIRST_CREDIT) * progress
            for _ in range(SWAPS_PER_STEP):
                annealer.swap(heat, credit)
            annealer.exchange(heat, credit)
            annealer.reprice()
            if not annealer.overloads and annealer.reward() > task.score + 1e-9:
                task.offer(repair(task.problem, annealer.placement()).fill())
            yield number
        step_s = (time.monotonic() - began) / max(step, 1)
        _pack(task, annealer.placement(), random)
        steps *= 2


def _anneal_beside_highs(task: Task, random: np.random.Generator) -> None:
    """Run both until HiGHS stops. Which of two proofs comes first must not depend on timing, so they take turns.

    In the first rounds only annealing can end the search, by meeting the bound, and afterwards only HiGHS.
    """
    program = full_program(task)
    job = Job.of(program.matrix, task.deadline, integer=True, start=program.encode(task.best))
    number = 0
    try:
        with job:
            for number in _rounds(task, random):
                if job.finished and (number >= HEAD_START_ROUNDS or job.answer().bound < task.bound * (1 - 1e-6)):
                    break
            if task.settled and number < HEAD_START_ROUNDS:
                return
            job.wait()
    except KeyboardInterrupt:
        accept(task, program, job.answer())
        raise
    accept(task, program, job.answer())
