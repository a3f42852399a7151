"""The linear relaxation with parity cuts: those of the structure, then those that it violates."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from nmrplan.cover.component import Component
from nmrplan.cover.exact.parity import Cuts, halved, incidence, parity_cuts, rare_rows, row_cuts
from nmrplan.cover.exact.simplex import LinearProgram
from nmrplan.cover.incumbent import Incumbent
from nmrplan.cover.instance import Floats, Instance, Ints

_MOST_ENTRIES = 600_000
_MOST_CUTS, _MOST_ROWS = 60, 300
"""That come in at one time."""
_PATIENCE = 3
_TIGHT = 1e-6


def tighten(component: Component, work: float, stop: Ints) -> Iterator[float]:
    """Raise the component's bounds by about `work`, and yield the work of each step."""
    instance, true = component.instance, component.true
    families = parity_cuts(instance)
    known = [row_cuts(instance, rare_rows(instance)), *families]
    # One multiplier for each family is the best there is where all rows are alike.
    sums = np.array([cuts.matrix.sum(axis=0) / cuts.needs.sum() for cuts in known])
    for incumbent in component.incumbents if families else ():
        incumbent.raise_bound(_relax(incumbent, sums, np.full(len(sums), 1 - 1e-14), stop)[0])
    component.share()
    yield len(instance.indices)

    every_set = csr_array(np.ones((1, instance.columns), np.int32))
    cuts = Cuts.joined([*known, Cuts(every_set, np.array([round(component.count.bound)]))])
    bounds = [0.0] * _PATIENCE
    while not (true.closed or stop[0]) and work > 0:
        entries = len(cuts.needs) * instance.columns
        if entries > _MOST_ENTRIES or entries * min(cuts.matrix.shape) > 4 * work:
            return
        bound, spent, x = _relax(true, cuts.matrix.toarray(), cuts.needs, stop)
        true.raise_bound(bound)
        component.share()
        work -= (spent := spent + 3e4 * len(cuts.needs))
        yield spent
        bounds.append(bound)
        if bound <= bounds[-1 - _PATIENCE] * (1 + 1e-4):
            return
        # Rows and cuts come in when they are violated, and leave when they are slack.
        tight = np.flatnonzero(cuts.matrix @ x < cuts.needs + _TIGHT)
        kept = Cuts(cuts.matrix[tight], cuts.needs[tight])
        cuts = Cuts.joined([kept, _violated_rows(instance, x), violated_cuts(instance, x)])


def _violated_rows(instance: Instance, x: Floats) -> Cuts:
    rows = incidence(instance, np.ones(instance.rows, bool))
    coverage = rows @ x
    missed = np.argsort(coverage, kind="stable")[: min((coverage < 1 - _TIGHT).sum(), _MOST_ROWS)]
    return Cuts(rows[missed], np.ones(len(missed), np.int64))


def _relax(
    incumbent: Incumbent, lines: Floats, needs: Floats | Ints, stop: Ints
) -> tuple[float, float, Floats]:
    """The bound given `lines @ x >= needs`, the work, and x."""
    # No set that costs more than a cover is in a better one.
    costs = np.minimum(incumbent.instance.costs, incumbent.cost)
    ones = np.ones(len(costs))
    box = np.array([np.append(0 * ones, needs), np.append(ones, lines.sum(axis=1) * (1 + 1e-9))])
    program = LinearProgram(lines.astype(np.float64), costs, 1e-7 * costs.min())
    bound, work = program.solve(box, incumbent.cost, stop)
    return bound, work, np.clip(program.values[: len(costs)], 0, 1)


def violated_cuts(instance: Instance, x: Floats) -> Cuts:
    """Parity cuts that the fractional cover x breaks, by elimination modulo 2.

    An odd block of rows gives one if its surplus of coverage, and the x of the sets that meet it
    oddly, add up to less than 1. So the sets with the largest x are made even first.
    """
    rows = incidence(instance, np.ones(instance.rows, bool))
    surplus = rows @ x - 1
    near = np.argsort(surplus, kind="stable")[: min((surplus < 0.2).sum(), 1000)]
    used = np.argsort(-x, kind="stable")[: (x > _TIGHT).sum()]
    rows, surplus = rows[near], np.maximum(surplus[near], 0)
    # A line holds a block's parity in each used set, and then its members.
    table = np.hstack([rows[:, used].toarray() > 0, np.eye(len(near), dtype=bool)])
    weights = np.concatenate([x[used], surplus])
    pivots = np.zeros(len(near), bool)
    found: dict[bytes, float] = {}
    for column in range(len(used)):
        odd = np.flatnonzero(table[:, column])
        if not (free := odd[~pivots[odd]]).size:
            continue
        pivots[free[0]] = True
        odd = odd[odd != free[0]]
        table[odd] ^= table[free[0]]
        members = table[odd, len(used) :]
        sizes, loss = members.sum(axis=1), (table[odd] * weights).sum(axis=1)
        for k in np.flatnonzero((sizes % 2 == 1) & (loss < 0.95)):
            found[members[k].tobytes()] = (1 - loss[k]) ** 2 / sizes[k]
    best = sorted(found, key=lambda block: -found[block])[:_MOST_CUTS]
    blocks = np.frombuffer(b"".join(best), bool).reshape(len(best), len(near))
    return halved(csr_array(blocks, dtype=np.int32), rows)
