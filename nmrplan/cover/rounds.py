"""The automatic engine: rounds in which the search for covers and the proof run side by side."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from itertools import chain

import numpy as np

from nmrplan.cover.component import Component
from nmrplan.cover.exact.cutting_planes import tighten
from nmrplan.cover.exact.proof import prove
from nmrplan.cover.heuristic.portfolio import Portfolio, Solution
from nmrplan.cover.heuristic.wide import WidePortfolio, is_wide
from nmrplan.cover.instance import Ints
from nmrplan.cover.symmetry import Symmetry

_TRIALS_PER_ROUND = 8


def rounds(
    component: Component,
    symmetries: Sequence[Symmetry],
    rng: np.random.Generator,
    stop: Ints,
    pool: Executor,
    budget: float,
    threads: int | None,
) -> Iterator[float]:
    """Yields the work of each round, in steps that suit a total of `budget`.

    With `threads`, the rounds widen to fill that many cores and go on growing longer, and the
    proof begins with cuts.
    """
    instance = component.instance
    entries = len(instance.indices)
    kind = WidePortfolio if is_wide(instance) and not symmetries else Portfolio
    portfolio = kind(component, symmetries, rng, stop)
    proof = prove(component, symmetries, budget / 20, stop)
    if threads:
        proof = chain(tighten(component, 4 * budget, stop), proof)
    width = max(_TRIALS_PER_ROUND, 2 * (threads or 0))
    work = min(max(100 * entries, 5e6), budget / 40)
    longest = min(max(300 * entries, 1e8), 4e8) if threads else budget / 40
    # Proofs succeed on small instances, and there they get the larger share.
    small = instance.rows * instance.columns <= 200_000

    def advance(budget: float) -> float:
        spent = 0.0
        while (
            spent < budget
            and not stop[0]
            and not component.true.closed
            and (step := next(proof, 0))
        ):
            spent += step
        return spent

    def solutions(futures: Sequence[Future[list[Solution]]]) -> list[Solution]:
        return [solution for future in futures for solution in future.result()]

    portfolio.take(solutions([pool.submit(trial) for trial in portfolio.first(work)]))
    # Many small instances are proved before a round would have been planned.
    yield 2 * work + (advance(budget / 5) if small else 0)
    while not component.true.closed:
        trials = portfolio.trials(width, work)
        proving = pool.submit(advance, work * (width if small else 2))
        found = solutions([pool.submit(trial) for trial in trials])
        spent = proving.result()
        portfolio.take(found)
        yield width * work + spent
        work = min(work * 1.2, longest)

    # The cost is proved. The least count is worth a little more work, but no waiting.
    budget /= 10
    while budget > 0 and not stop[0] and (step := next(proof, 0)):
        budget -= step


def last_bounds(component: Component, budget: float, stop: Ints) -> None:
    """Cuts, once the `budget` of a search without a time limit is spent: they take none of it."""
    # A short search, of which a caller may run many, gets only the cuts of the structure.
    for _ in tighten(component, budget / 2 - 1e8, stop):
        pass
