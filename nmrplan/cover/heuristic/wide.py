"""The portfolio for instances with far more sets than rows, and no symmetry to shrink them."""

from functools import partial

import numpy as np

from nmrplan.cover.heuristic.diving import Diving
from nmrplan.cover.heuristic.portfolio import Portfolio, Solution, Trial
from nmrplan.cover.instance import Instance, Ints


def is_wide(instance: Instance) -> bool:
    """Whether the sets are so many for the rows that most are in no good cover."""
    return instance.columns >= max(5000, 10 * instance.rows)


class _Dive(Solution):
    pass


class WidePortfolio(Portfolio):
    """Dives beside the local searches. Whichever found the best cover gets most of a round.

    Dives win where the relaxation is close to the optimum, and local search where it is not.
    """

    _diving: Diving | None = None
    _cover: Ints | None = None
    """As cheap as the best. Moving on to a cover of the same cost opens new neighbourhoods."""
    _dives_lead = True

    def trials(self, count: int, work: float) -> list[Trial]:
        true = self.component.true
        if self._diving is None:
            self._diving = Diving(true.instance, true.cost, self.stop)
            true.raise_bound(self._diving.bound)
            self.component.share()
        if self._cover is None or true.instance.cost_of(self._cover) > true.cost + true.slack / 2:
            self._cover = true.best
        dives = count - count // 8 if self._dives_lead else count // 4
        trials: list[Trial] = [
            partial(_dive, self._diving, self._cover, work, rng) for rng in self.rng.spawn(dives)
        ]
        return trials + super().trials(count - dives, work)

    def take(self, solutions: list[Solution]) -> None:
        true = self.component.true
        covers = [solution for solution in solutions if solution.cover.size]
        if covers and self._cover is not None:
            # Among equals, the one that has moved furthest.
            start = self._cover
            best = min(
                covers,
                key=lambda s: (true.instance.cost_of(s.cover), np.isin(s.cover, start).sum()),
            )
            if true.instance.cost_of(best.cover) <= true.cutoff:
                self._dives_lead = isinstance(best, _Dive)
            self._cover = best.cover
        super().take(solutions)


def _dive(diving: Diving, cover: Ints, work: float, rng: np.random.Generator) -> list[Solution]:
    return [_Dive(diving.refine(cover, work, rng))]
