"""The automatic engine: rounds in which the hunt for covers and the proof run side by side."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future

import numpy as np

from nmrplan.cover.component import Part
from nmrplan.cover.exact.proof import prove
from nmrplan.cover.heuristic.portfolio import Find, Hunt
from nmrplan.cover.instance import Ints
from nmrplan.cover.symmetry import Symmetry

_TASKS_PER_ROUND = 8


def rounds(
    part: Part,
    symmetries: Sequence[Symmetry],
    rng: np.random.Generator,
    stop: Ints,
    pool: Executor,
    budget: float,
    lanes: int | None,
) -> Iterator[float]:
    """Yields the work of each round, in steps that suit a total of `budget`.

    With `lanes`, the rounds widen to fill that many cores and go on growing longer.
    """
    instance = part.instance
    entries = len(instance.indices)
    hunt = Hunt(part, symmetries, rng, stop)
    proof = prove(part, symmetries, budget / 20, stop)
    width = max(_TASKS_PER_ROUND, 2 * (lanes or 0))
    work = min(max(100 * entries, 5e6), budget / 40)
    longest = min(max(300 * entries, 1e8), 4e8) if lanes else budget / 40
    # Proofs succeed on small problems, and there they get the larger share.
    small = instance.rows * instance.columns <= 200_000

    def advance(budget: float) -> float:
        spent = 0.0
        while spent < budget and not stop[0] and not part.true.closed and (step := next(proof, 0)):
            spent += step
        return spent

    def finds(futures: Sequence[Future[list[Find]]]) -> list[Find]:
        return [find for future in futures for find in future.result()]

    hunt.take(finds([pool.submit(task) for task in hunt.first(work)]))
    # Many small problems are proved before a round would have been planned.
    yield 2 * work + (advance(budget / 5) if small else 0)
    while not part.true.closed:
        tasks = hunt.tasks(width, work)
        proving = pool.submit(advance, work * (width if small else 2))
        found = finds([pool.submit(task) for task in tasks])
        spent = proving.result()
        hunt.take(found)
        yield width * work + spent
        work = min(work * 1.2, longest)

    # The cost is proved. The least count is worth a little more work, but no waiting.
    budget /= 10
    while budget > 0 and not stop[0] and (step := next(proof, 0)):
        budget -= step
