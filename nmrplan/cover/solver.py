"""The solver's front door."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nmrplan.cover.greedy import greedy, pruned
from nmrplan.cover.instance import Instance, Ints
from nmrplan.cover.maxsat import rc2
from nmrplan.errors import CheckError, InputError

ENGINES = ("auto", "rc2", "greedy")


@dataclass(frozen=True)
class Cover:
    """The best cover found, and what is proved about it."""

    chosen: tuple[int, ...]
    """Indices of the chosen sets, rising."""
    cost: float
    lower_bound: float
    """No cover costs less."""
    optimal: bool
    """True only when proved; `lower_bound` then equals `cost`."""
    count_lower_bound: int
    """No cover has fewer sets, whatever it costs."""
    interrupted: bool = False
    """Ctrl-C ended the search."""

    @property
    def count(self) -> int:
        """The number of chosen sets."""
        return len(self.chosen)


def solve_cover(
    sets: Iterable[Iterable[int]],
    costs: Iterable[float] | None = None,
    *,
    time_limit_s: float | None = None,
    seed: int = 0,
    engine: str = "auto",
) -> Cover:
    """Choose the cheapest of `sets` that together cover the union of them all."""
    instance = Instance.from_sets(sets, costs)
    return solve(instance, time_limit_s=time_limit_s, seed=seed, engine=engine)


def solve(
    instance: Instance,
    *,
    time_limit_s: float | None = None,
    seed: int = 0,
    engine: str = "auto",
    symmetries: Iterable[Sequence[int] | Ints] = (),
    starts: Iterable[Sequence[int] | Ints] = (),
    known_bound: float = 0.0,
    known_count_bound: int = 0,
    effort: float = 1.0,
    progress: Callable[[float, float], object] | None = None,
) -> Cover:
    """Solve `instance`."""
    if engine not in ENGINES:
        raise InputError(f"engine = {engine!r} is unknown. Use one of {', '.join(ENGINES)}.")
    instance.check_coverable()
    covers = [greedy(instance), *(pruned(instance, np.array(s, np.int64)) for s in starts)]
    bound = known_bound
    if engine != "greedy" and 0 < len(instance.indices) < 20_000:
        found, proved = rc2(instance, 3e6 * effort)
        bound = max(bound, proved)
        if found is not None:
            covers.append(pruned(instance, found))
    best = min(covers, key=instance.cost_of)
    if not instance.coverage(best).all():
        raise CheckError("The solver's answer is not a cover.")
    cost = instance.cost_of(best)
    optimal = bound >= cost * (1 - 1e-12)
    count = max(known_count_bound, math.ceil(instance.rows / instance.sizes.max(initial=1)))
    if bound:
        count = max(count, math.ceil(bound / instance.costs.max() - 1e-9))
    if progress:
        progress(cost, min(bound, cost))
    return Cover(tuple(best.tolist()), cost, cost if optimal else bound, optimal, count)
