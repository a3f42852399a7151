"""RC2 on a component: outright where it is tiny, and otherwise cube by cube."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nmrplan.cover.component import Component
from nmrplan.cover.exact.maxsat import Outcome, rc2
from nmrplan.cover.heuristic.greedy import pruned
from nmrplan.cover.heuristic.neighbourhoods import improve
from nmrplan.cover.incumbent import Incumbent
from nmrplan.cover.instance import Instance, Ints
from nmrplan.cover.symmetry import Cube, Symmetry, cubes

_MOST_ENTRIES = 3_000_000
_MOST_CUBES = 300


def solve_outright(component: Component, work: float, stop: Ints) -> None:
    """One plain run for the cost and, if that succeeds, one for the count."""
    for incumbent in (component.true, component.count):
        if not incumbent.closed:
            outcome = rc2(incumbent.instance, incumbent.cutoff, work, stop)
            if outcome.cover is not None:
                component.offer(outcome.cover)
            incumbent.raise_bound(
                incumbent.cost if outcome.bound > incumbent.cutoff else outcome.bound
            )
            component.share()
            if not incumbent.closed:
                return


def rc2_rounds(
    component: Component, symmetries: Sequence[Symmetry], rng: np.random.Generator, stop: Ints
) -> Iterator[float]:
    """The engine "rc2": neighbourhoods and proof by turns. Yields the work it does."""
    small = len(component.instance.indices) <= _MOST_ENTRIES
    proofs = (
        w for r in component.incumbents if small for w in _conquer(component, r, symmetries, stop)
    )
    cover, credit, tries, last_gain = component.true.best, 0.0, 0, 0
    while not component.true.closed:
        if credit > 0 and (work := next(proofs, 0)):
            # Once the neighbourhoods stop giving gains, the proof gets most of the effort.
            credit -= work / (8 if tries > 2 * last_gain + 100 else 1)
        else:
            found, work = improve(component.instance, cover, rng, stop)
            credit, tries, before = credit + work, tries + 1, component.true.cost
            component.offer(found)
            # Moving on to a cover of the same cost opens new neighbourhoods.
            cover = pruned(component.instance, found)
            if component.true.cost < before:
                last_gain = tries
            if component.instance.cost_of(cover) > component.true.cost:
                cover = component.true.best
        yield work


def _conquer(
    component: Component, incumbent: Incumbent, symmetries: Sequence[Symmetry], stop: Ints
) -> Iterator[float]:
    """Go round the cubes, each time with four times the work, until none is left open."""
    if incumbent.closed:
        return
    bounds = dict.fromkeys(cubes(incumbent.instance, symmetries, _MOST_CUBES), 0.0)
    work = 3e7
    while not incumbent.closed:
        for cube in bounds:
            if bounds[cube] <= incumbent.cutoff:
                outcome = rc2_on_cube(incumbent.instance, cube, incumbent.cutoff, work, stop)
                if outcome.cover is not None:
                    component.offer(outcome.cover)
                bounds[cube] = max(bounds[cube], outcome.bound)
                yield outcome.work
        least = min(bounds.values(), default=math.inf)
        incumbent.raise_bound(incumbent.cost if least > incumbent.cutoff else least)
        component.share()
        work *= 4


def rc2_on_cube(instance: Instance, cube: Cube, cutoff: float, work: float, stop: Ints) -> Outcome:
    """As `rc2`, for the covers in a cube."""
    rows, columns = cube.remainder(instance)
    rest, spent = instance.restricted(rows, columns), instance.cost_of(cube.taken)
    if not rest.rows:
        return Outcome(cube.taken, spent, 1e5)
    if not rest.degrees.all():
        return Outcome(None, math.inf, 1e5)
    outcome = rc2(rest, cutoff - spent, work, stop)
    cover = outcome.cover
    if cover is not None:
        cover = np.concatenate([cube.taken, np.flatnonzero(columns)[cover]])
    return Outcome(cover, spent + outcome.bound, outcome.work)
