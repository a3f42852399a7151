"""RC2 put to work on a part: whole, cube by cube, and on neighbourhoods of the best cover."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nmrplan.cover.component import Part
from nmrplan.cover.exact.maxsat import rc2
from nmrplan.cover.heuristic.greedy import pruned
from nmrplan.cover.incumbent import Record
from nmrplan.cover.instance import Instance, Ints, sums
from nmrplan.cover.symmetry import Cube, Symmetry, cubes

_MOST_ENTRIES = 3_000_000
_MOST_CUBES = 300
_NEIGHBOURHOOD_SETS = 48
_NEIGHBOURHOOD_WORK = 1e7


def settle(part: Part, work: float, stop: Ints) -> None:
    """One plain run for the cost and, if that succeeds, one for the count."""
    for record in (part.true, part.count):
        if not record.closed:
            outcome = rc2(record.instance, record.cutoff, work, stop)
            if outcome.cover is not None:
                part.offer(outcome.cover)
            record.raise_bound(record.cost if outcome.bound > record.cutoff else outcome.bound)
            part.share()
            if not record.closed:
                return


def improve(
    instance: Instance, cover: Ints, rng: np.random.Generator, stop: Ints
) -> tuple[Ints, float]:
    """`cover` with a few related sets replaced at least cost, and the work spent."""
    lonely = instance.coverage(cover) == 1
    owner = np.zeros(instance.rows, np.int64)
    for k, j in enumerate(cover):
        owner[instance.rows_of(j)] = k
    # Related sets are those whose own rows the alternatives for one row would cover.
    rivals = instance.columns_of(rng.choice(np.flatnonzero(lonely)))
    touched = lonely & (instance.coverage(rng.permutation(rivals)[:3]) > 0)
    overlap = np.bincount(owner[touched], minlength=len(cover)) + rng.random(len(cover))
    order = np.argsort(-overlap, kind="stable")
    dropped, kept = np.split(cover[order], [rng.integers(3, 9)])

    rows = instance.coverage(kept) == 0
    gains = sums(instance.indptr, rows[instance.indices])
    with np.errstate(over="ignore"):
        merit = gains * (1 + 0.3 * rng.random(instance.columns)) / instance.costs
    columns = np.zeros(instance.columns, bool)
    columns[np.argsort(-merit, kind="stable")[:_NEIGHBOURHOOD_SETS]] = True
    columns[dropped] = True
    columns &= gains > 0
    price = instance.cost_of(dropped)
    outcome = rc2(instance.restricted(rows, columns), price, _NEIGHBOURHOOD_WORK, stop)
    if outcome.cover is not None:
        cover = np.concatenate([kept, np.flatnonzero(columns)[outcome.cover]])
    return cover, outcome.work + 3 * len(instance.indices) + 100 * instance.columns


def alone(
    part: Part, symmetries: Sequence[Symmetry], rng: np.random.Generator, stop: Ints
) -> Iterator[float]:
    """The engine "rc2": neighbourhoods and proof by turns. Yields the work it does."""
    small = len(part.instance.indices) <= _MOST_ENTRIES
    proofs = (w for r in part.records if small for w in _conquer(part, r, symmetries, stop))
    cover, credit, tries, last_gain = part.true.best, 0.0, 0, 0
    while not part.true.closed:
        if credit > 0 and (work := next(proofs, 0)):
            # Once the neighbourhoods have run dry, the proof gets most of the effort.
            credit -= work / (8 if tries > 2 * last_gain + 100 else 1)
        else:
            found, work = improve(part.instance, cover, rng, stop)
            credit, tries, before = credit + work, tries + 1, part.true.cost
            part.offer(found)
            # Moving on to a cover of the same cost opens new neighbourhoods.
            cover = pruned(part.instance, found)
            if part.true.cost < before:
                last_gain = tries
            if part.instance.cost_of(cover) > part.true.cost:
                cover = part.true.best
        yield work


def _conquer(
    part: Part, record: Record, symmetries: Sequence[Symmetry], stop: Ints
) -> Iterator[float]:
    """Go round the cubes, each time with four times the work, until none is left open."""
    if record.closed:
        return
    bounds = dict.fromkeys(cubes(record.instance, symmetries, _MOST_CUBES), 0.0)
    work = 3e7
    while not record.closed:
        for cube in bounds:
            if bounds[cube] <= record.cutoff:
                bound, spent = _cube_bound(part, record, cube, work, stop)
                bounds[cube] = max(bounds[cube], bound)
                yield spent
        least = min(bounds.values(), default=math.inf)
        record.raise_bound(record.cost if least > record.cutoff else least)
        part.share()
        work *= 4


def _cube_bound(
    part: Part, record: Record, cube: Cube, work: float, stop: Ints
) -> tuple[float, float]:
    rows, columns = cube.remainder(record.instance)
    rest, spent = record.instance.restricted(rows, columns), record.instance.cost_of(cube.taken)
    if not rest.rows:
        part.offer(cube.taken)
        return spent, 1e5
    if not rest.degrees.all():
        return math.inf, 1e5
    outcome = rc2(rest, record.cutoff - spent, work, stop)
    if outcome.cover is not None:
        part.offer(np.concatenate([cube.taken, np.flatnonzero(columns)[outcome.cover]]))
    return spent + outcome.bound, outcome.work
