"""A proof that may take hours: cubes on any executor, with a checkpoint to resume from."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nmrplan.cores import cores
from nmrplan.cover.exact.branch_and_bound import BranchAndBound
from nmrplan.cover.exact.checkpoint import Checkpoint
from nmrplan.cover.exact.cube_and_conquer import rc2_on_cube
from nmrplan.cover.exact.parity import Cuts, parity_cuts, rare_rows, row_cuts
from nmrplan.cover.exact.pigeonhole import Pigeonhole
from nmrplan.cover.exact.proof import MOST_TABLEAU_ENTRIES
from nmrplan.cover.incumbent import Incumbent
from nmrplan.cover.instance import Instance, Ints
from nmrplan.cover.solver import solve
from nmrplan.cover.symmetry import Cube, OrbitalBranching, checked, group_of
from nmrplan.errors import InputError

_FIRST_CUBES = 500
_GROUP_ENTRIES = 250_000_000
_SAVE_EVERY_S = 10


@dataclass(frozen=True)
class Attempt:
    """Where a proof stands, after all the runs on its checkpoint."""

    chosen: tuple[int, ...]
    cost: float
    lower_bound: float
    open_cubes: int
    cpu_s: float

    @property
    def optimal(self) -> bool:
        return not self.open_cubes


def attempt_proof(
    instance: Instance,
    checkpoint: str | Path,
    *,
    symmetries: Iterable[Sequence[int] | Ints] = (),
    cell: Iterable[int] = (),
    executor: Executor | None = None,
    tasks: int | None = None,
    task_work: float = 1e9,
    time_limit_s: float = math.inf,
    progress: Callable[[Attempt], object] = lambda _: None,
) -> Attempt:
    """Raise the bound until it meets the best cover, the time is up, or Ctrl-C.

    `tasks` are handed to the `executor` at a time; by default threads use all cores. A cube that
    `task_work` does not settle is split. `progress` is called whenever the checkpoint is written.
    With a `cell` of sets, the proof starts by the pigeonhole principle, and aims straight at the
    best cover's cost.
    """
    if instance.rows * instance.columns > MOST_TABLEAU_ENTRIES or not instance.costs.all():
        raise InputError(
            f"A long proof needs positive costs, and at most {MOST_TABLEAU_ENTRIES:,} rows × sets. "
            "Use solve with a time limit."
        )
    path, deadline, began = Path(checkpoint), time.monotonic() + time_limit_s, time.process_time()
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} cannot hold a checkpoint. Name a file in a folder that exists.")
    moves, cell = [np.asarray(rows) for rows in symmetries], tuple(sorted(map(int, cell)))
    resumed = Checkpoint.load(path, instance) if path.exists() else None
    if resumed and resumed.cell != cell:
        raise InputError(
            f"{path} is the checkpoint of a proof with another cell. Name another file."
        )
    first = solve(instance, symmetries=moves, engine="greedy" if resumed else "auto")
    generators = list(checked(instance, moves))
    pigeonhole = Pigeonhole(instance, generators, cell) if cell else None
    # Once the cell's sets are chosen, only a symmetry that keeps the cell stays within that choice.
    group = pigeonhole.group if pigeonhole else group_of(instance, generators, _GROUP_ENTRIES)
    branching = OrbitalBranching(instance, group)
    state = resumed or Checkpoint(
        np.array(first.chosen),
        dict.fromkeys(branching.cubes(1 if cell else _FIRST_CUBES), 0.0),
        cell=cell,
    )
    best, stop = Incumbent(instance, state.cover), np.zeros(1, np.int8)
    cuts = _relaxation(best, stop)
    state.cpu_s += time.process_time() - began - time.thread_time()

    def save() -> Attempt:
        cpu_s, still = state.cpu_s + time.thread_time(), _open(state, best)
        Checkpoint(best.best, still, cpu_s, cell).save(path, instance)
        attempt = Attempt(tuple(best.best.tolist()), best.cost, best.bound, len(still), cpu_s)
        progress(attempt)
        return attempt

    running: dict[Future[_Result], Cube] = {}
    saved = -math.inf
    with ThreadPoolExecutor(cores()) as threads:
        submit = (executor or threads).submit
        try:
            while (still := _open(state, best)) and (left := deadline - time.monotonic()) > 0:
                if time.monotonic() > saved + _SAVE_EVERY_S:
                    saved = time.monotonic()
                    save()
                level, busy = best.cutoff if cell else _level(best), set(running.values())
                due = [cube for cube, bound in still.items() if bound <= level and cube not in busy]
                for cube in due[: max(tasks or 2 * cores(), 1) - len(running)]:
                    limits = level, best.cutoff, 1e-6 * best.slack, task_work
                    if pigeonhole and pigeonhole.applies(cube):
                        future = submit(_listing, pigeonhole, cube, level, task_work, stop)
                    else:
                        future = submit(_task, instance, cuts, cube, limits, stop)
                    running[future] = cube
                for future in wait(running, min(left, 1), FIRST_COMPLETED).done:
                    _learn(state, best, branching, running.pop(future), future.result())
        except KeyboardInterrupt:
            pass
        finally:
            stop[0] = 1
            for future in running:
                future.cancel()
            attempt = save()
    return attempt


@dataclass(frozen=True)
class _Result:
    bound: float
    """On the covers in the cube that are cheaper than the best known, and than `covers`."""
    settled: bool
    covers: list[Ints]
    cpu_s: float
    branches: list[Cube] | None = None
    """The cubes that take its place, if the task split it."""


def _learn(
    state: Checkpoint, best: Incumbent, branching: OrbitalBranching, cube: Cube, result: _Result
) -> None:
    state.cpu_s += result.cpu_s
    for cover in result.covers:
        best.offer(cover)
    state.bounds[cube] = bound = max(state.bounds[cube], result.bound)
    if bound > best.cutoff or not result.settled:
        branches = [] if bound > best.cutoff else result.branches
        # The branches come in before the cube goes, so that Ctrl-C cannot lose any.
        state.bounds |= dict.fromkeys(
            branching.split(cube) if branches is None else branches, bound
        )
        del state.bounds[cube]


def _open(state: Checkpoint, best: Incumbent) -> dict[Cube, float]:
    """The cubes that may hold a better cover. The least of their bounds is that of the whole."""
    cutoff = best.cutoff
    still = {cube: bound for cube, bound in state.bounds.items() if bound <= cutoff}
    best.raise_bound(min(still.values(), default=best.cost))
    return {} if best.closed else still


def _level(best: Incumbent) -> float:
    """The cost to rule out next. It rises in steps, so an unfinished proof leaves a bound."""
    step = 0.02 * best.cost
    whole = step // best.unit * best.unit if best.unit > 1e-9 * step else step
    return min(best.bound + whole + 0.01 * best.slack, best.cutoff)


def _relaxation(best: Incumbent, stop: Ints) -> Cuts:
    """The parity cuts and the rows; only the rare rows, if the others add nothing to the bound."""
    instance, families = best.instance, parity_cuts(best.instance)
    few, every = (
        Cuts.joined([row_cuts(instance, rows), *families])
        for rows in (rare_rows(instance), np.ones(instance.rows, bool))
    )
    weak, strong = (
        BranchAndBound(instance, 1e-6 * best.slack, stop, cuts).root_bound(best.cost)[0]
        for cuts in (few, every)
    )
    best.raise_bound(strong)
    return few if families and weak >= strong * (1 - 1e-4) else every


def _listing(pigeonhole: Pigeonhole, cube: Cube, cutoff: float, work: float, stop: Ints) -> _Result:
    began = time.thread_time()
    branches = pigeonhole.split(cube, cutoff, work, stop)
    return _Result(0.0, False, [], time.thread_time() - began, branches)


def _task(
    instance: Instance, cuts: Cuts, cube: Cube, limits: tuple[float, ...], stop: Ints
) -> _Result:
    """Rule out covers in a cube up to a level: by the relaxation, its tree, and last by RC2."""
    began = time.thread_time()
    level, cutoff, jitter, work = limits
    if instance.coverage(cube.taken).all():
        return _Result(math.inf, True, [cube.taken], 0.0)
    tree = BranchAndBound(instance, jitter, stop, cuts)
    tree.cutoff, covers = level, []
    bound, spent = tree.root_bound(cutoff, cube)

    def found(cover: Ints) -> None:
        covers.append(cover)
        tree.cutoff = min(tree.cutoff, Incumbent(instance, cover).cutoff)

    for step in tree.search(cube, found) if bound <= level else ():
        if (spent := spent + step) > work or stop[0]:
            outcome = rc2_on_cube(instance, cube, level, work / 20, stop)
            covers += [] if outcome.cover is None else [outcome.cover]
            bound = max(bound, outcome.bound)
            break
    else:
        bound = max(bound, math.nextafter(level, math.inf))
    return _Result(bound, bound > level, covers, time.thread_time() - began)
