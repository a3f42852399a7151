"""The search for readouts that are too many to list.

Two methods take turns. A local search changes the circuits of one cover, which suits readouts that
each measure much. Column generation gathers circuits of low reduced cost at the targets' Lagrange
multipliers and lets the cover solver combine them, which suits readouts that each measure little.
"""

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from nmrplan.cover import solve
from nmrplan.design.best_cover import BestCover
from nmrplan.design.circuit import Circuit, Z
from nmrplan.design.circuit_search.column_pool import ColumnPool
from nmrplan.design.circuit_search.local_search import LocalSearch
from nmrplan.design.circuit_search.space import CircuitSpace, members
from nmrplan.design.families.family import Family
from nmrplan.design.spec import Spec

_CHUNK = 2_000_000
"""The work between two looks at the clock: about a twentieth of a second."""
_ITERATIONS = 10
_FULL_EFFORT_TARGETS = 100, 4000
"""Fewer targets need fewer iterations, and with more each one takes longer."""
_DESCENT_CHUNKS = 4
_LONE_DESCENT_CHUNKS = 12
_PRICINGS, _PRICING_CHUNKS = 3, 3
_CORE = 1000
_SOLVER_EFFORT = 0.2


def search_circuits(spec: Spec, family: Family, best: BestCover) -> None:
    """Improve the cover in `best`, for a fixed amount of work or until its time is up."""
    space, settings = CircuitSpace(spec, family), best.settings
    search, cover = LocalSearch(space, (), settings.seed), None
    while not cover:
        cover = search.advance(math.inf, _CHUNK)
    best.greedy = best.greedy or cover
    best.offer(cover)
    if settings.engine == "greedy":
        return
    _improve(space, search, best)
    best.offer(_without_idle_rotations(space, best.circuits))


def _improve(space: CircuitSpace, search: LocalSearch, best: BestCover) -> None:
    spec, family, settings = space.spec, space.family, best.settings
    main = ColumnPool(space, 4 * _CORE + 3 * len(best.circuits))
    main.add(search.visited(), best.circuits)
    targets, (few, many) = len(spec.targets.codes), _FULL_EFFORT_TARGETS
    iterations = math.ceil(_ITERATIONS * min(1, targets / few, many / targets))
    # Rotations on one nucleus all cost the same and measure much: multipliers tell nothing there.
    uniform = not family.gate_set and len(spec.detectors) == 1
    for iteration in count() if settings.time_limit_s else range(iterations):
        if best.over():
            return
        if settings.engine == "auto":
            search = LocalSearch(space, best.circuits, settings.seed, iteration)
            _descend(search, best, _LONE_DESCENT_CHUNKS if uniform else _DESCENT_CHUNKS)
            if uniform:
                continue
            main.add(search.visited(), best.circuits)
        pool = _generate(space, main, best, iteration)
        if not best.over():
            _combine(pool, best, iteration)


def _descend(search: LocalSearch, best: BestCover, chunks: int) -> None:
    """From the best cover, look for one with an experiment fewer, or else just a cheaper one."""
    space = search.space
    fewer = len(best.circuits) > best.count_lower_bound
    margin = space.rules.prices[:, 0].min() * (0.5 if fewer else 0.002)
    budget = space.price(best.circuits) - margin
    while search.work < chunks * _CHUNK and not best.over():
        if cover := search.advance(budget, _CHUNK):
            best.offer(cover)
            budget = space.price(cover) - margin


def _generate(space: CircuitSpace, main: ColumnPool, best: BestCover, iteration: int) -> ColumnPool:
    """New circuits for all targets, or in most iterations for what half the best cover leaves."""
    pool, fixed, seed = main, [], best.settings.seed
    if iteration % _ITERATIONS >= 2:
        draws = np.random.PCG64([seed, iteration]).random_raw(len(best.circuits))
        fixed = [best.circuits[k] for k in np.argsort(draws)[: len(best.circuits) // 2]]
        pool = ColumnPool(space, main.size, fixed)
        pool.add(main.rows, best.circuits)
    for pricing in range(1, _PRICINGS + 1):
        search = LocalSearch(space, fixed, seed, iteration, pricing)
        for _ in range(_PRICING_CHUNKS):
            if best.over():
                return pool
            search.price_columns(pool.values, _CHUNK)
        pool.add(search.visited(), best.circuits)
    return pool


def _combine(pool: ColumnPool, best: BestCover, iteration: int) -> None:
    """Give the best of the pool, at their real costs, to the cover solver."""
    listing = pool.listing(best.circuits, _CORE + 2 * len(best.circuits))
    costs = np.array([best.cost_of(circuit) for circuit in listing.candidates])
    left_s = best.time_left_s()
    cover = solve(
        listing.instance.with_costs(costs),
        time_limit_s=left_s and min(left_s, 0.4),
        seed=best.settings.seed + iteration,
        engine=best.settings.engine,
        starts=[range(len(set(best.circuits)))],
        effort=_SOLVER_EFFORT,
    )
    best.offer(listing.circuits(cover.chosen))
    best.interrupted |= cover.interrupted


def _without_idle_rotations(space: CircuitSpace, cover: Sequence[Circuit]) -> list[Circuit]:
    """The cover with no needless rotation in its readouts of rotations alone."""
    circuits = list(cover)
    sets = space.evaluate(space.encode_all(circuits))[0]
    counts = np.bincount(members(sets))
    for group in space.spec.groups:
        plainer = [
            c._replace(axes=tuple(Z if k in group else axis for k, axis in enumerate(c.axes)))
            for c in circuits
        ]
        after = space.evaluate(space.encode_all(plainer))[0]
        for k, circuit in enumerate(plainer):
            lost = members(sets[k : k + 1] & ~after[k])
            if not circuit.pair_gates and (counts[lost] > 1).all():
                counts[lost] -= 1
                counts[members(after[k : k + 1] & ~sets[k])] += 1
                circuits[k], sets[k] = circuit, after[k]
    return circuits
