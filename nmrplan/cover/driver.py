"""One solve from start to end: its components, its limits, and the thread that does the work."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from nmrplan.cores import cores
from nmrplan.cover.component import Component
from nmrplan.cover.exact.cube_and_conquer import rc2_rounds, solve_outright
from nmrplan.cover.heuristic.greedy import greedy
from nmrplan.cover.instance import Instance, Ints
from nmrplan.cover.reduce import reduce
from nmrplan.cover.symmetry import checked

_TINY_ROWS, _TINY_COLUMNS, _TINY_ENTRIES = 24, 32, 3000
_TINY_WORK = 1e8
_POLL_S = 0.1
_GRACE_S = 0.5


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `solve`."""

    engine: str
    seed: int
    effort: float
    deadline: float | None
    """On the clock of `time.monotonic`."""
    symmetries: Sequence[Ints]
    known_bound: float
    known_count_bound: int


class Driver:
    """Holds a cover from the moment it is made, and better ones while `search` runs."""

    def __init__(self, instance: Instance, starts: Sequence[Ints], settings: Settings) -> None:
        self.instance, self.settings = instance, settings
        self.reduction = reduce(instance)
        self.components = [
            Component(subinstance.instance) for subinstance in self.reduction.subinstances
        ]
        for subinstance, component in zip(
            self.reduction.subinstances, self.components, strict=True
        ):
            for start in starts:
                component.offer(
                    greedy(component.instance, self.reduction.columns_in(subinstance, start))
                )
        self._stop = np.zeros(1, np.int8)
        self._forced_cost = instance.cost_of(self.reduction.forced)
        self._apply_known_bounds()

    def chosen(self) -> Ints:
        """The best cover so far, in the original numbering."""
        subinstances = zip(self.reduction.subinstances, self.components, strict=True)
        own = [subinstance.columns[component.true.best] for subinstance, component in subinstances]
        return np.concatenate([self.reduction.free, self.reduction.forced, *own])

    def cost(self) -> float:
        """The cost of the best cover so far."""
        return self._forced_cost + math.fsum(component.true.cost for component in self.components)

    def bound(self) -> float:
        """No cover costs less."""
        return self._forced_cost + math.fsum(component.true.bound for component in self.components)

    def count_bound(self) -> int:
        """No cover has fewer sets."""
        own = len(self.reduction.forced) + sum(
            round(component.count.bound) for component in self.components
        )
        return max(own, self.settings.known_count_bound, min(self.instance.rows, 1))

    def optimal(self) -> bool:
        """Whether every component is proved."""
        return all(component.true.closed for component in self.components)

    def search(self, watch: Callable[[], None]) -> bool:
        """Search in a thread and call `watch` from this one. True if Ctrl-C ended the search.

        This thread only waits, so a deadline or Ctrl-C is heeded even while numba compiles.
        """
        done, failures = threading.Event(), []

        def work() -> None:
            try:
                with ThreadPoolExecutor(cores(), "nmrplan-cover") as pool:
                    self._work(pool)
            except BaseException as error:
                failures.append(error)
            finally:
                done.set()

        deadline, interrupted = self.settings.deadline or math.inf, False
        try:
            threading.Thread(target=work, name="nmrplan-cover").start()
            while (left := deadline - time.monotonic()) > 0 and not done.wait(min(left, _POLL_S)):
                watch()
        except KeyboardInterrupt:
            interrupted = True
        finally:
            self._stop[0] = 1
        with contextlib.suppress(KeyboardInterrupt):
            done.wait(_GRACE_S)
        if failures:
            raise failures[0]
        return interrupted

    def _work(self, pool: Executor) -> None:
        settings, stop = self.settings, self._stop
        for component in self.components:
            rows, columns = component.instance.rows, component.instance.columns
            tiny = rows <= _TINY_ROWS or columns <= _TINY_COLUMNS
            if tiny and len(component.instance.indices) <= _TINY_ENTRIES and not stop[0]:
                solve_outright(component, _TINY_WORK, stop)
        open_ = [k for k, component in enumerate(self.components) if not component.true.closed]
        # Many components share the default effort, though less than evenly.
        effort = settings.effort / math.sqrt(max(len(open_), 1))
        searches = [self._rounds(k, effort, pool) for k in open_]
        while searches and not stop[0]:
            searches = [search for search in searches if not stop[0] and next(search, False)]
            self._apply_known_bounds()

    def _rounds(self, index: int, effort: float, pool: Executor) -> Iterator[bool]:
        """Yields after each round on one component, until it is proved or its work is spent."""
        settings, stop = self.settings, self._stop
        subinstance, component = self.reduction.subinstances[index], self.components[index]
        candidates = (
            self.reduction.rows_in(subinstance, s[subinstance.rows]) for s in settings.symmetries
        )
        symmetries = list(checked(component.instance, takewhile(lambda _: not stop[0], candidates)))
        if stop[0]:
            return
        rng = np.random.default_rng([settings.seed, index])
        if settings.engine == "rc2":
            budget = effort * 4e9
            steps = rc2_rounds(component, symmetries, rng, stop)
        else:
            # Imports numba, which takes a while.
            from nmrplan.cover.rounds import last_bounds, rounds

            rows, entries = component.instance.rows, len(component.instance.indices)
            budget = effort * min(max(5e8, min(1e6 * rows, 1.3e4 * entries), 300 * entries), 6e9)
            threads = cores() if settings.deadline else None
            steps = rounds(component, symmetries, rng, stop, pool, budget, threads)
        left = budget
        for work in steps:
            left -= work
            if left <= 0 and settings.deadline is None and not component.true.closed:
                if settings.engine == "auto":
                    last_bounds(component, budget, stop)
                return
            yield True

    def _apply_known_bounds(self) -> None:
        """A bound on the whole, less what the others are known to need at most, binds each."""
        settings, reduction = self.settings, self.reduction
        if not (settings.known_bound or settings.known_count_bound):
            return
        spare = self.cost() - settings.known_bound * (1 - 1e-14)
        counts = (
            len(reduction.free) + len(reduction.forced) + sum(p.count.cost for p in self.components)
        )
        for component in self.components:
            component.true.raise_bound(component.true.cost - spare)
            component.count.raise_bound(
                component.count.cost - (counts - settings.known_count_bound)
            )
            component.share()
