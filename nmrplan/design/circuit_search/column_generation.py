"""The search for problems whose readouts are too many to list.

Two methods take turns. A local search changes the circuits of one cover, which suits readouts that
each measure much. Column generation gathers circuits that are good buys at the targets' Lagrange
multipliers and lets the cover solver combine them, which suits readouts that each measure little.
"""

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from nmrplan.cover import solve
from nmrplan.design.best_cover import Race
from nmrplan.design.circuit import Circuit, Z
from nmrplan.design.circuit_search.column_pool import Pool
from nmrplan.design.circuit_search.local_search import Space, Walker, members
from nmrplan.design.families.family import Family
from nmrplan.design.spec import Problem

_CHUNK = 2_000_000
"""The work between two looks at the clock: about a twentieth of a second."""
_TURNS = 10
_FULL_EFFORT_TARGETS = 100, 4000
"""Smaller problems need fewer turns, and those of larger ones take longer."""
_WALK_CHUNKS = 4
_LONE_WALK_CHUNKS = 12
_LAPS, _LAP_CHUNKS = 3, 3
_CORE = 1000
_SOLVER_EFFORT = 0.2


def search(problem: Problem, family: Family, race: Race) -> None:
    """Improve the cover in `race`, for a fixed amount of work or until its time is up."""
    space, settings = Space(problem, family), race.settings
    walker, cover = Walker(space, (), settings.seed), None
    while not cover:
        cover = walker.advance(math.inf, _CHUNK)
    race.greedy = race.greedy or cover
    race.offer(cover)
    if settings.engine == "greedy":
        return
    _improve(space, walker, race)
    race.offer(_tidied(space, race.best))


def _improve(space: Space, walker: Walker, race: Race) -> None:
    problem, family, settings = space.problem, space.family, race.settings
    main = Pool(space, 4 * _CORE + 3 * len(race.best))
    main.add(walker.visited(), race.best)
    targets, (few, many) = len(problem.targets.codes), _FULL_EFFORT_TARGETS
    turns = math.ceil(_TURNS * min(1, targets / few, many / targets))
    # Rotations on one nucleus all cost the same and measure much: multipliers tell nothing there.
    uniform = not family.menu and len(problem.detectors) == 1
    for turn in count() if settings.time_limit_s else range(turns):
        if race.over():
            return
        if settings.engine == "auto":
            walker = Walker(space, race.best, settings.seed, turn)
            _walk(walker, race, _LONE_WALK_CHUNKS if uniform else _WALK_CHUNKS)
            if uniform:
                continue
            main.add(walker.visited(), race.best)
        pool = _generate(space, main, race, turn)
        if not race.over():
            _combine(pool, race, turn)


def _walk(walker: Walker, race: Race, chunks: int) -> None:
    """From the best cover, look for one with an experiment fewer, or else just a cheaper one."""
    space = walker.space
    fewer = len(race.best) > race.count_lower_bound
    margin = space.rules.prices[:, 0].min() * (0.5 if fewer else 0.002)
    budget = space.price(race.best) - margin
    while walker.work < chunks * _CHUNK and not race.over():
        if cover := walker.advance(budget, _CHUNK):
            race.offer(cover)
            budget = space.price(cover) - margin


def _generate(space: Space, main: Pool, race: Race, turn: int) -> Pool:
    """New circuits for the whole problem, or on most turns for what half the best cover leaves."""
    pool, fixed, seed = main, [], race.settings.seed
    if turn % _TURNS >= 2:
        draws = np.random.PCG64([seed, turn]).random_raw(len(race.best))
        fixed = [race.best[k] for k in np.argsort(draws)[: len(race.best) // 2]]
        pool = Pool(space, main.size, fixed)
        pool.add(main.rows, race.best)
    for lap in range(1, _LAPS + 1):
        walker = Walker(space, fixed, seed, turn, lap)
        for _ in range(_LAP_CHUNKS):
            if race.over():
                return pool
            walker.harvest(pool.values, _CHUNK)
        pool.add(walker.visited(), race.best)
    return pool


def _combine(pool: Pool, race: Race, turn: int) -> None:
    """Give the best of the pool, at their real costs, to the cover solver."""
    listing = pool.listing(race.best, _CORE + 2 * len(race.best))
    costs = np.array([race.cost_of(circuit) for circuit in listing.candidates])
    left_s = race.time_left_s()
    cover = solve(
        listing.instance.with_costs(costs),
        time_limit_s=left_s and min(left_s, 0.4),
        seed=race.settings.seed + turn,
        engine=race.settings.engine,
        starts=[range(len(set(race.best)))],
        effort=_SOLVER_EFFORT,
    )
    race.offer(listing.circuits(cover.chosen))
    race.interrupted |= cover.interrupted


def _tidied(space: Space, cover: Sequence[Circuit]) -> list[Circuit]:
    """The cover with no needless turn in its readouts of rotations alone."""
    circuits = list(cover)
    sets = space.survey(space.encode_all(circuits))[0]
    counts = np.bincount(members(sets))
    for group in space.problem.groups:
        plainer = [
            c._replace(axes=tuple(Z if k in group else axis for k, axis in enumerate(c.axes)))
            for c in circuits
        ]
        after = space.survey(space.encode_all(plainer))[0]
        for k, circuit in enumerate(plainer):
            lost = members(sets[k : k + 1] & ~after[k])
            if not circuit.steps and (counts[lost] > 1).all():
                counts[lost] -= 1
                counts[members(after[k : k + 1] & ~sets[k])] += 1
                circuits[k], sets[k] = circuit, after[k]
    return circuits
