"""Which method gets a problem: the cover solver on a list of readouts, the search, or both."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nmrplan.cover import Cover, solve
from nmrplan.design.best_cover import Race
from nmrplan.design.bounds import counting_bounds
from nmrplan.design.circuit import depth_of
from nmrplan.design.families import NAMES, load_family
from nmrplan.design.families.family import Family
from nmrplan.design.hints import probe_cover, symmetries
from nmrplan.design.listing import Listing, list_candidates, pool
from nmrplan.design.readouts import export_listing
from nmrplan.design.spec import Problem
from nmrplan.errors import InputError
from nmrplan.spins.gates import Gate

MAX_SEARCHED_TARGETS = 20_000
_EARLY_SHARE = 0.2
"""The part of the effort, or of the time, for a list that the search comes after."""


def run(
    problem: Problem, family: Family, race: Race, source: str, export_to: Path | None
) -> list[str]:
    """Leave the best cover and its bounds in `race`, and return what the user should know."""
    if export_to and export_to.suffix.lower() not in (".wcnf", ".lp"):
        raise InputError(f"--export {export_to}: end the name in .wcnf or .lp.")
    race.count_lower_bound, race.lower_bound = counting_bounds(problem, family)
    listing = list_candidates(problem, family.openings)
    if not listing and len(problem.targets.codes) > MAX_SEARCHED_TARGETS:
        raise InputError(
            f"{source}: {len(problem.targets.codes):,} Paulis are over the limit of "
            f"{MAX_SEARCHED_TARGETS:,} for {family.name} readouts, which are too many to list "
            "here. Ask for fewer, such as the marginals up to a weight of 2."
        )
    notes = []
    if listing and export_to:
        export_listing(listing, export_to)
    try:
        if listing and family.closed:
            _closed_rounds(problem, family, listing, race)
        else:
            _open_rounds(problem, family, listing, race)
    except KeyboardInterrupt:
        if not race.best:
            raise
        race.interrupted = True
    if export_to and not listing:
        export_listing(pool(problem, race.known(), race.cost_of), export_to)
    if export_to and not (listing and family.closed):
        notes.append(f"{export_to} holds only readouts that were tried, not the whole family")
    if not listing and race.settings.engine != "auto":
        notes.append(
            f"the readouts are too many to list: {race.settings.engine} chose from a sample"
        )
    if family.menu and not any(circuit.steps for circuit in race.best):
        notes.append("the cover is of rotations alone: no two-spin gate was found to pay its way")
    if race.interrupted:
        notes.append("the search was interrupted: this is the best cover up to then")
    return notes


def _closed_rounds(problem: Problem, family: Family, listing: Listing, race: Race) -> None:
    """The whole family as one list. Where that is long for its targets, the search does better."""
    instance = listing.instance
    long = race.settings.engine == "auto" and instance.columns > max(5000, 10 * instance.rows)
    cover = _solve(problem, family, listing, race, _EARLY_SHARE if long else 1.0, whole=True)
    race.count_lower_bound = max(race.count_lower_bound, cover.count_lower_bound)
    race.lower_bound = race.cost if cover.optimal else cover.lower_bound
    if long and not race.over():
        _search(problem, family, race)


def _search(problem: Problem, family: Family, race: Race) -> None:
    from nmrplan.design.circuit_search.column_generation import (
        search,
    )  # numba takes most of a second to import

    search(problem, family, race)


def _open_rounds(problem: Problem, family: Family, listing: Listing | None, race: Race) -> None:
    """The narrower families that can be listed, and then the rest of this one."""
    plain_bound = math.inf
    for name in NAMES[: NAMES.index(family.name)]:
        narrower = load_family(name, problem)
        if narrower.missed.size:
            continue
        bound = counting_bounds(problem, narrower)[1]
        if not race.over() and (listed := list_candidates(problem, narrower.openings)):
            cover = _solve(problem, narrower, listed, race, _EARLY_SHARE, whole=False)
            bound = race.cost if cover.optimal else cover.lower_bound
        if name == "rotations":
            plain_bound = bound
            _raise_bound(problem, race, plain_bound)
    if family.menu and math.isinf(plain_bound):
        _raise_bound(problem, race, plain_bound)
    if race.over():
        return
    if listing:
        _solve(problem, family, listing, race, share=1.0, whole=False)
        _bound_by_classes(listing, race)
    else:
        _search(problem, family, race)


def _raise_bound(problem: Problem, race: Race, plain_bound: float) -> None:
    """A cover is of rotations alone, and then costs `plain_bound`, or it pays for a zz at least."""
    prices = [
        problem.costs.of_gates(detector.nucleus, (Gate("zz", pair),))
        for detector in problem.detectors
        for pair in problem.couplings
    ]
    with_gate = race.lower_bound + min(prices, default=math.inf)
    race.lower_bound = max(race.lower_bound, min(plain_bound, with_gate))


def _bound_by_classes(listing: Listing, race: Race) -> None:
    """Bounds from a list that holds every readout but for the placing of its rotations."""
    problem = listing.problem
    floors = [
        problem.costs.cost(
            problem.detectors[detector].nucleus,
            (Gate("zz", problem.couplings[0]),) * depth_of(steps) if steps else (),
        )
        for detector, steps, _ in listing.candidates
    ]
    instance = listing.instance.with_costs(np.array(floors))
    cover = solve(instance, time_limit_s=race.time_left_s(), engine=race.settings.engine)
    race.lower_bound = max(race.lower_bound, cover.lower_bound)
    race.count_lower_bound = max(race.count_lower_bound, cover.count_lower_bound)


def _solve(
    problem: Problem, family: Family, listing: Listing, race: Race, share: float, whole: bool
) -> Cover:
    """Solve a list. Its bound is shown as the problem's only if it is the `whole` family."""
    count, cost = counting_bounds(problem, family)
    greedy = solve(listing.instance, engine="greedy")
    race.greedy = listing.circuits(greedy.chosen)
    race.offer(race.greedy)
    probe = probe_cover(listing) if race.settings.engine == "auto" else None
    starts: Sequence[Sequence[int]] = [probe] if probe else []
    cover = solve(
        listing.instance,
        time_limit_s=race.time_left_s(share),
        seed=race.settings.seed,
        engine=race.settings.engine,
        symmetries=symmetries(problem),
        starts=starts,
        known_bound=cost,
        known_count_bound=count,
        effort=share,
        progress=lambda cost, bound: race.report(cost, bound if whole else 0.0),
    )
    race.offer(listing.circuits(cover.chosen))
    race.interrupted |= cover.interrupted
    return cover
