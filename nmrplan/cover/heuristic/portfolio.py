"""Which local searches to run for better covers, on the sets and on orbits of small groups.

A cover made of whole orbits of a small group is found in a far smaller instance, and on symmetric
instances the best covers are of that kind. No rule tells which group, so many get a short search,
and the best of them, the elite, get longer ones, subgroups and supergroups.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nmrplan.cover.component import Component
from nmrplan.cover.heuristic.neighbourhoods import improve
from nmrplan.cover.heuristic.orbits import Group, GroupSampler, cheapest_image
from nmrplan.cover.heuristic.row_weighting import RowWeighting
from nmrplan.cover.incumbent import Incumbent
from nmrplan.cover.instance import NO_SETS, Ints
from nmrplan.cover.symmetry import Symmetry

_ELITES = 32
_FEWEST_ORBITS, _MOST_ORBITS = 50, 1500
_TRIAL_WORK_PER_ORBIT = 2e4


@dataclass(frozen=True, eq=False)
class Solution:
    """A cover, and the group of whose orbits it is made, if any."""

    cover: Ints
    group: Group | None = None
    kind: tuple[int, ...] = ()
    """Equal for groups that are alike, and most likely conjugate."""


Trial = Callable[[], list[Solution]]


class Portfolio:
    """Plans rounds of trials. A trial reads nothing that changes while it runs, so the outcome of
    a round is the same on any number of threads."""

    def __init__(
        self,
        component: Component,
        symmetries: Sequence[Symmetry],
        rng: np.random.Generator,
        stop: Ints,
    ) -> None:
        self.component, self.rng, self.stop = component, rng, stop
        self._symmetries = symmetries
        self._costs_change = not all(s.keeps(component.instance.costs) for s in symmetries)
        # An orbit that mixes cheap sets with dear ones is seldom in a good cover.
        costs = component.coarse.instance.costs
        self._class_keeping = [
            s for s in symmetries if (costs[s.columns] / 1.3 > costs).mean() < 0.1
        ]
        self._sampler: GroupSampler | None = None
        self._elites: dict[tuple[int, ...], Solution] = {}
        self._tried: Counter[tuple[int, ...]] = Counter()
        self._next_method = 0
        self._step = 0.99 * component.coarse.slack

    def first(self, work: float) -> list[Trial]:
        """One search for the coarse costs and one for the true."""
        return [
            self._on_sets(incumbent, work)
            for incumbent in (self.component.coarse, self.component.true)
        ]

    def trials(self, count: int, work: float) -> list[Trial]:
        """The next `count` trials, each of about `work`."""
        component = self.component
        if component.coarse.closed:
            methods = ["true costs"]
        elif self._class_keeping:
            # With few sets to choose from, or to choose, the whole instance rivals its quotients.
            small = component.instance.columns <= _MOST_ORBITS or len(component.coarse.best) <= 40
            methods = ["new group", "subgroup", "related group", "true costs", "continue"]
            methods += ["restart"] * 3 if small else ["new group", "intensify", "new group"]
            if self._sampler is None:
                self._sampler = GroupSampler(
                    component.coarse.instance, self._class_keeping, self.rng.spawn(1)[0]
                )
            self._sampler.refresh(8 * count)
        else:
            methods = ["continue", "restart", "continue", "true costs"]
        trials = [
            self._trial(methods[(self._next_method + k) % len(methods)], work) for k in range(count)
        ]
        self._next_method += count
        rng = self.rng.spawn(1)[0]
        cover = component.true.best
        return [*trials, lambda: [Solution(improve(component.instance, cover, rng, self.stop)[0])]]

    def take(self, solutions: list[Solution]) -> None:
        """Learn from a round's solutions, given in the order of its trials."""
        component, price = self.component, self.component.coarse.instance.cost_of
        for solution in solutions:
            if solution.group is not None:
                self._tried[solution.kind] += 1
                elite = self._elites.get(solution.kind)
                if solution.cover.size and (
                    elite is None or price(solution.cover) <= price(elite.cover)
                ):
                    self._elites[solution.kind] = solution
            if solution.cover.size:
                component.offer(solution.cover)
        ranked = sorted(self._elites.items(), key=lambda item: price(item[1].cover))
        self._elites = dict(ranked[:_ELITES])
        if self._costs_change:
            rivals = [solution.cover for solution in solutions if solution.cover.size]
            close = [c for c in rivals if price(c) <= component.coarse.cost * 1.002]
            for cover in [component.coarse.best, *close[:3]]:
                component.offer(
                    cheapest_image(component.instance, self._symmetries, cover, self.rng)
                )

    def _trial(self, method: str, work: float) -> Trial:
        component, rng = self.component, self.rng.spawn(1)[0]
        if method == "restart" and rng.random() < 0.7:
            # Restarts help: run times to a good cover are heavy-tailed.
            count = int(min(max(work // (4e4 * component.instance.columns), 1), 16))
            searches = [
                self._on_sets(component.coarse, work / count, restart=True) for _ in range(count)
            ]
            return lambda: [solution for search in searches for solution in search()]
        if method in ("continue", "restart"):
            return self._on_sets(component.coarse, work, restart=method == "restart")
        if method == "true costs" and (component.true is not component.coarse or not self._elites):
            return self._on_sets(component.true, work, restart=rng.random() < 0.3)
        if self._sampler is None:
            return self._on_sets(component.true, work)
        elites = list(self._elites.values())
        elite = (
            elites[int(len(elites) * rng.random() ** 2)]
            if elites and method != "new group"
            else None
        )
        if elite is None or method in ("related group", "true costs"):
            return partial(self._explore, self._sampler, elite, work, rng)
        return partial(self._intensify, self._sampler, elite, method == "subgroup", work, rng)

    def _on_sets(self, incumbent: Incumbent, work: float, restart: bool = False) -> Trial:
        below = math.inf if restart else incumbent.cutoff
        start = NO_SETS if restart else incumbent.best
        search = RowWeighting(
            start, below, 0.99 * incumbent.slack, incumbent.bound, work, _seed(self.rng)
        )

        def run() -> list[Solution]:
            cover = search.run(incumbent.instance, self.stop)
            return [] if cover is None else [Solution(cover)]

        return run

    def _explore(
        self, sampler: GroupSampler, elite: Solution | None, work: float, rng: np.random.Generator
    ) -> list[Solution]:
        """Short searches on new groups: random ones, or relatives of the group of `elite`."""
        solutions: list[Solution] = []
        columns = sampler.instance.columns
        most = min(_MOST_ORBITS, columns / 2)
        fewest = min(_FEWEST_ORBITS, most / 4)
        tried = self._tried.copy()
        while work > 0 and not self.stop[0]:
            if elite is None or elite.group is None:
                group = sampler.drawn(rng)
            else:
                group = elite.group if rng.random() < 0.5 else sampler.shrunk(elite.group, rng)
            # Products only: the last bit of exp and pow differs between machines.
            wanted = fewest + (most - fewest) * float(rng.random(3).prod())
            orbits = sampler.labels(group).max() + 1
            for _ in range(3):
                if orbits > most or elite or (orbits > 2 * wanted and rng.random() < 0.5):
                    group, spent = sampler.grown(group, min(wanted, orbits / 2.5), rng)
                    work -= spent
                    orbits = sampler.labels(group).max() + 1
                    if orbits <= most:
                        break
            work -= 2e5 + 40 * columns
            kind = sampler.kind(group)
            if not fewest / 2 <= orbits <= 3 * most or rng.random() * (1 + tried[kind]) > 1:
                continue
            tried[kind] += 1
            allowed = min(_TRIAL_WORK_PER_ORBIT * orbits * max(orbits / 400, 1), max(work, 1e6) * 2)
            solution, spent = self._on_orbits(sampler, group, NO_SETS, allowed, rng)
            solutions.append(solution)
            work -= spent
        return solutions

    def _intensify(
        self,
        sampler: GroupSampler,
        elite: Solution,
        subgroup: bool,
        work: float,
        rng: np.random.Generator,
    ) -> list[Solution]:
        """A long search on a good group, or on a subgroup from the same cover."""
        assert elite.group is not None
        group = sampler.shrunk(elite.group, rng) if subgroup else elite.group
        start = elite.cover if subgroup else NO_SETS
        return [self._on_orbits(sampler, group, start, work, rng)[0]]

    def _on_orbits(
        self,
        sampler: GroupSampler,
        group: Group,
        start: Ints,
        work: float,
        rng: np.random.Generator,
    ) -> tuple[Solution, float]:
        merged, labels = sampler.quotient(group)
        orbits = np.flatnonzero(np.bincount(labels[start]))
        search = RowWeighting(orbits, math.inf, self._step, 0.0, work, _seed(rng))
        found = search.run(merged, self.stop)
        cover = NO_SETS if found is None else np.flatnonzero(np.isin(labels, found))
        return Solution(cover, group, sampler.kind(group)), work + 8 * len(merged.indices)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1, 1 << 62))
