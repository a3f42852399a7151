"""The hunt for better covers: which walks to run, on the instance and on orbits of small groups.

A cover made of whole orbits of a small group is found in a far smaller problem, and on symmetric
instances the best covers are of that kind. Which group is anyone's guess, so many get a short walk,
and the best of them get longer walks, subgroups and supergroups.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nmrplan.cover.component import Part
from nmrplan.cover.exact.cube_and_conquer import improve
from nmrplan.cover.heuristic.orbits import Elements, Group, cheapest_image
from nmrplan.cover.heuristic.row_weighting import Walk
from nmrplan.cover.incumbent import Record
from nmrplan.cover.instance import NO_SETS, Ints
from nmrplan.cover.symmetry import Symmetry

_LEADS = 32
_FEWEST_ORBITS, _MOST_ORBITS = 50, 1500
_TRIAL_WORK_PER_ORBIT = 2e4


@dataclass(frozen=True, eq=False)
class Find:
    """A cover, and the group of whose orbits it is made, if any."""

    cover: Ints
    group: Group | None = None
    kind: tuple[int, ...] = ()
    """Equal for groups that are alike, and most likely conjugate."""


Task = Callable[[], list[Find]]


class Hunt:
    """Plans rounds of tasks. A task reads nothing that changes while it runs, so the outcome of a
    round is the same on any number of threads."""

    def __init__(
        self, part: Part, symmetries: Sequence[Symmetry], rng: np.random.Generator, stop: Ints
    ) -> None:
        self.part, self.rng, self.stop = part, rng, stop
        self._symmetries = symmetries
        self._uneven = not all(s.keeps(part.instance.costs) for s in symmetries)
        # An orbit that mixes cheap sets with dear ones is no bargain.
        costs = part.coarse.instance.costs
        self._fair = [s for s in symmetries if (costs[s.columns] / 1.3 > costs).mean() < 0.1]
        self._elements: Elements | None = None
        self._leads: dict[tuple[int, ...], Find] = {}
        self._tried: Counter[tuple[int, ...]] = Counter()
        self._turn = 0
        self._step = 0.99 * part.coarse.slack

    def first(self, work: float) -> list[Task]:
        """One walk for the coarse costs and one for the true."""
        return [self._plain(record, work) for record in (self.part.coarse, self.part.true)]

    def tasks(self, count: int, work: float) -> list[Task]:
        """The next `count` tasks, each of about `work`."""
        part = self.part
        if part.coarse.closed:
            turns = ["polish"]
        elif self._fair:
            # With few sets to choose from, or to choose, the whole problem rivals its quotients.
            small = part.instance.columns <= _MOST_ORBITS or len(part.coarse.best) <= 40
            turns = ["new", "loosen", "vary", "polish", "plain"]
            turns += ["afresh"] * 3 if small else ["new", "deepen", "new"]
            if self._elements is None:
                self._elements = Elements(part.coarse.instance, self._fair, self.rng.spawn(1)[0])
            self._elements.refresh(8 * count)
        else:
            turns = ["plain", "afresh", "plain", "polish"]
        tasks = [self._task(turns[(self._turn + k) % len(turns)], work) for k in range(count)]
        self._turn += count
        rng = self.rng.spawn(1)[0]
        cover = part.true.best
        return [*tasks, lambda: [Find(improve(part.instance, cover, rng, self.stop)[0])]]

    def take(self, finds: list[Find]) -> None:
        """Learn from a round's finds, given in the order of its tasks."""
        part, price = self.part, self.part.coarse.instance.cost_of
        for find in finds:
            if find.group is not None:
                self._tried[find.kind] += 1
                lead = self._leads.get(find.kind)
                if find.cover.size and (lead is None or price(find.cover) <= price(lead.cover)):
                    self._leads[find.kind] = find
            if find.cover.size:
                part.offer(find.cover)
        ranked = sorted(self._leads.items(), key=lambda item: price(item[1].cover))
        self._leads = dict(ranked[:_LEADS])
        if self._uneven:
            rivals = [find.cover for find in finds if find.cover.size]
            close = [c for c in rivals if price(c) <= part.coarse.cost * 1.002]
            for cover in [part.coarse.best, *close[:3]]:
                part.offer(cheapest_image(part.instance, self._symmetries, cover, self.rng))

    def _task(self, turn: str, work: float) -> Task:
        part, rng = self.part, self.rng.spawn(1)[0]
        if turn == "afresh" and rng.random() < 0.7:
            # Luck comes early in a walk or not at all, so several short ones often beat a long one.
            count = int(min(max(work // (4e4 * part.instance.columns), 1), 16))
            walks = [self._plain(part.coarse, work / count, afresh=True) for _ in range(count)]
            return lambda: [find for walk in walks for find in walk()]
        if turn in ("plain", "afresh"):
            return self._plain(part.coarse, work, afresh=turn == "afresh")
        if turn == "polish" and (part.true is not part.coarse or not self._leads):
            return self._plain(part.true, work, afresh=rng.random() < 0.3)
        if self._elements is None:
            return self._plain(part.true, work)
        leads = list(self._leads.values())
        lead = leads[int(len(leads) * rng.random() ** 2)] if leads and turn != "new" else None
        if lead is None or turn in ("vary", "polish"):
            return partial(self._explore, self._elements, lead, work, rng)
        return partial(self._deepen, self._elements, lead, turn == "loosen", work, rng)

    def _plain(self, record: Record, work: float, afresh: bool = False) -> Task:
        below = math.inf if afresh else record.cutoff
        start = NO_SETS if afresh else record.best
        walk = Walk(start, below, 0.99 * record.slack, record.bound, work, _seed(self.rng))

        def run() -> list[Find]:
            cover = walk.run(record.instance, self.stop)
            return [] if cover is None else [Find(cover)]

        return run

    def _explore(
        self, elements: Elements, lead: Find | None, work: float, rng: np.random.Generator
    ) -> list[Find]:
        """Short walks on new groups: random ones, or relatives of the group of `lead`."""
        finds: list[Find] = []
        columns = elements.instance.columns
        most = min(_MOST_ORBITS, columns / 2)
        fewest = min(_FEWEST_ORBITS, most / 4)
        tried = self._tried.copy()
        while work > 0 and not self.stop[0]:
            if lead is None or lead.group is None:
                group = elements.drawn(rng)
            else:
                group = lead.group if rng.random() < 0.5 else elements.shrunk(lead.group, rng)
            # Products only: the last bit of exp and pow differs between machines.
            aim = fewest + (most - fewest) * float(rng.random(3).prod())
            orbits = elements.labels(group).max() + 1
            for _ in range(3):
                if orbits > most or lead or (orbits > 2 * aim and rng.random() < 0.5):
                    group, spent = elements.grown(group, min(aim, orbits / 2.5), rng)
                    work -= spent
                    orbits = elements.labels(group).max() + 1
                    if orbits <= most:
                        break
            work -= 2e5 + 40 * columns
            kind = elements.kind(group)
            if not fewest / 2 <= orbits <= 3 * most or rng.random() * (1 + tried[kind]) > 1:
                continue
            tried[kind] += 1
            trial = min(_TRIAL_WORK_PER_ORBIT * orbits * max(orbits / 400, 1), max(work, 1e6) * 2)
            find, spent = self._walk(elements, group, NO_SETS, trial, rng)
            finds.append(find)
            work -= spent
        return finds

    def _deepen(
        self, elements: Elements, lead: Find, loosen: bool, work: float, rng: np.random.Generator
    ) -> list[Find]:
        """A long walk on a good group, or on a subgroup from the same cover."""
        assert lead.group is not None
        group = elements.shrunk(lead.group, rng) if loosen else lead.group
        start = lead.cover if loosen else NO_SETS
        return [self._walk(elements, group, start, work, rng)[0]]

    def _walk(
        self, elements: Elements, group: Group, start: Ints, work: float, rng: np.random.Generator
    ) -> tuple[Find, float]:
        merged, labels = elements.quotient(group)
        orbits = np.flatnonzero(np.bincount(labels[start]))
        walk = Walk(orbits, math.inf, self._step, 0.0, work, _seed(rng))
        found = walk.run(merged, self.stop)
        cover = NO_SETS if found is None else np.flatnonzero(np.isin(labels, found))
        return Find(cover, group, elements.kind(group)), work + 8 * len(merged.indices)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1, 1 << 62))
