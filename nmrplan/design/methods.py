"""Which method finds the cover: the cover solver on a list of readouts, the search, or both."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nmrplan.cover import Cover, solve
from nmrplan.design.best_cover import BestCover
from nmrplan.design.bounds import counting_bounds
from nmrplan.design.circuit import depth_of
from nmrplan.design.families import NAMES, load_family
from nmrplan.design.families.family import Family
from nmrplan.design.hints import probe_cover, symmetries
from nmrplan.design.listing import Listing, list_candidates, list_circuits
from nmrplan.design.readouts import export_listing
from nmrplan.design.spec import Spec
from nmrplan.errors import InputError
from nmrplan.spins.gates import Gate

MAX_SEARCHED_TARGETS = 20_000
_EARLY_SHARE = 0.2
"""The part of the effort, or of the time, for a list that the search comes after."""


def find_cover(
    spec: Spec, family: Family, best: BestCover, source: str, export_to: Path | None
) -> list[str]:
    """Leave the best cover and its bounds in `best`, and return what the user should know."""
    if export_to and export_to.suffix.lower() not in (".wcnf", ".lp"):
        raise InputError(f"--export {export_to}: end the name in .wcnf or .lp.")
    best.count_lower_bound, best.lower_bound = counting_bounds(spec, family)
    listing = list_candidates(spec, family.prefixes)
    if not listing and len(spec.targets.codes) > MAX_SEARCHED_TARGETS:
        raise InputError(
            f"{source}: {len(spec.targets.codes):,} Paulis are over the limit of "
            f"{MAX_SEARCHED_TARGETS:,} for {family.name} readouts, which are too many to list "
            "here. Ask for fewer, such as the marginals up to a weight of 2."
        )
    notes = []
    if listing and export_to:
        export_listing(listing, export_to)
    try:
        if listing and family.closed:
            _closed_rounds(spec, family, listing, best)
        else:
            _open_rounds(spec, family, listing, best)
    except KeyboardInterrupt:
        if not best.circuits:
            raise
        best.interrupted = True
    if export_to and not listing:
        export_listing(list_circuits(spec, best.priced(), best.cost_of), export_to)
    if export_to and not (listing and family.closed):
        notes.append(f"{export_to} holds only readouts that were tried, not the whole family")
    if not listing and best.settings.engine != "auto":
        notes.append(
            f"the readouts are too many to list: {best.settings.engine} chose from a sample"
        )
    if family.gate_set and not any(circuit.pair_gates for circuit in best.circuits):
        notes.append("the cover is of rotations alone: no two-spin gate was found to pay its way")
    if best.interrupted:
        notes.append("the search was interrupted: this is the best cover up to then")
    return notes


def _closed_rounds(spec: Spec, family: Family, listing: Listing, best: BestCover) -> None:
    """The whole family as one list. Where that is long for its targets, the search does better."""
    instance = listing.instance
    long = best.settings.engine == "auto" and instance.columns > max(5000, 10 * instance.rows)
    cover = _solve(spec, family, listing, best, _EARLY_SHARE if long else 1.0, whole=True)
    best.count_lower_bound = max(best.count_lower_bound, cover.count_lower_bound)
    best.lower_bound = best.cost if cover.optimal else cover.lower_bound
    if long and not best.over():
        _search(spec, family, best)


def _search(spec: Spec, family: Family, best: BestCover) -> None:
    # numba takes most of a second to import.
    from nmrplan.design.circuit_search.column_generation import search_circuits

    search_circuits(spec, family, best)


def _open_rounds(spec: Spec, family: Family, listing: Listing | None, best: BestCover) -> None:
    """The narrower families that can be listed, and then the rest of this one."""
    plain_bound = math.inf
    for name in NAMES[: NAMES.index(family.name)]:
        narrower = load_family(name, spec)
        if narrower.missed.size:
            continue
        bound = counting_bounds(spec, narrower)[1]
        if not best.over() and (listed := list_candidates(spec, narrower.prefixes)):
            cover = _solve(spec, narrower, listed, best, _EARLY_SHARE, whole=False)
            bound = best.cost if cover.optimal else cover.lower_bound
        if name == "rotations":
            plain_bound = bound
            _raise_bound(spec, best, plain_bound)
    if family.gate_set and math.isinf(plain_bound):
        _raise_bound(spec, best, plain_bound)
    if best.over():
        return
    if listing:
        _solve(spec, family, listing, best, share=1.0, whole=False)
        _bound_by_classes(listing, best)
    else:
        _search(spec, family, best)


def _raise_bound(spec: Spec, best: BestCover, plain_bound: float) -> None:
    """A cover is of rotations alone, and then costs `plain_bound`, or it pays for a zz at least."""
    prices = [
        spec.costs.of_gates(detector.nucleus, (Gate("zz", pair),))
        for detector in spec.detectors
        for pair in spec.couplings
    ]
    with_gate = best.lower_bound + min(prices, default=math.inf)
    best.lower_bound = max(best.lower_bound, min(plain_bound, with_gate))


def _bound_by_classes(listing: Listing, best: BestCover) -> None:
    """Bounds from a list that holds every readout but for the placing of its rotations."""
    spec = listing.spec
    floors = [
        spec.costs.cost(
            spec.detectors[detector].nucleus,
            (Gate("zz", spec.couplings[0]),) * depth_of(pair_gates) if pair_gates else (),
        )
        for detector, pair_gates, _ in listing.candidates
    ]
    instance = listing.instance.with_costs(np.array(floors))
    cover = solve(instance, time_limit_s=best.time_left_s(), engine=best.settings.engine)
    best.lower_bound = max(best.lower_bound, cover.lower_bound)
    best.count_lower_bound = max(best.count_lower_bound, cover.count_lower_bound)


def _solve(
    spec: Spec, family: Family, listing: Listing, best: BestCover, share: float, whole: bool
) -> Cover:
    """Solve a list. Its bound is shown as the design's only if it is the `whole` family."""
    count, cost = counting_bounds(spec, family)
    greedy = solve(listing.instance, engine="greedy")
    best.greedy = listing.circuits(greedy.chosen)
    best.offer(best.greedy)
    probe = probe_cover(listing) if best.settings.engine == "auto" else None
    starts: Sequence[Sequence[int]] = [probe] if probe else []
    cover = solve(
        listing.instance,
        time_limit_s=best.time_left_s(share),
        seed=best.settings.seed,
        engine=best.settings.engine,
        symmetries=symmetries(spec),
        starts=starts,
        known_bound=cost,
        known_count_bound=count,
        effort=share,
        progress=lambda cost, bound: best.report(cost, bound if whole else 0.0),
    )
    best.offer(listing.circuits(cover.chosen))
    best.interrupted |= cover.interrupted
    return cover
