"""What the NMR side knows that a general solver does not: symmetries, and a construction."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from nmrplan.design.circuit import (
    AXES,
    Circuit,
    PairGate,
    PairGates,
    X,
    Y,
    Z,
    letters_on,
    moved,
    placed,
)
from nmrplan.design.listing import Listing
from nmrplan.design.spec import Spec
from nmrplan.spins.pauli import X_MASK, Paulis

CYCLE = (0, Y, X, Z)
"""X to Y to Z to X, as a table over the letters I, X, Z, Y."""
MIRROR = (0, Y, Z, X)
"""X and Y change places."""


def renamed(codes: Paulis, table: tuple[int, ...], spins: tuple[int, ...]) -> Paulis:
    """The Paulis with the letters on `spins` replaced through a table."""
    for spin in spins:
        letters = letters_on(codes, spin)
        codes = codes ^ placed(letters ^ np.array(table)[letters], spin)
    return codes


def rows_of(spec: Spec, images: Paulis) -> Paulis | None:
    """The index of each of some Paulis among the targets; None unless all are targets."""
    codes = spec.targets.codes
    rows = np.searchsorted(codes[:-1], images)
    return rows if (codes[rows] == images).all() else None


def symmetries(spec: Spec) -> list[Paulis]:
    """Renamings of letters and of spins that keep the targets. The solver checks the rest."""
    codes = spec.targets.codes
    rows = (rows_of(spec, images) for images in _images(spec, codes))
    return [row for row in rows if row is not None]


def _images(spec: Spec, codes: Paulis) -> Iterator[Paulis]:
    for group, table in product(spec.groups, (CYCLE, MIRROR)):
        yield renamed(codes, table, group)
    if len(codes) < 4**spec.size - 1:  # a state such as GHZ keeps only joint renamings
        for spins in (*combinations(range(spec.size), 2), tuple(range(spec.size))):
            if any(rows_of(spec, renamed(codes, MIRROR, (k,))) is None for k in spins):
                yield renamed(codes, MIRROR, spins)
    # Exchanges that keep every spectrum; those that join new spins generate the others.
    shown = {np.sort(detector.terms).tobytes() for detector in spec.detectors}
    leaders = list(range(spec.size))
    for a, b in combinations(range(spec.size), 2):
        swap = (PairGate(a, b),)
        if leaders[b] == b and shown == {
            np.sort(moved(detector.terms, swap)).tobytes() for detector in spec.detectors
        }:
            leaders[b] = a
            yield moved(codes, swap)


def probe_cover(listing: Listing) -> list[int] | None:
    """(3ⁿ + 1)/2 columns that measure everything, if each spin can be put on a resolved multiplet.

    This is the paper's recursion: the first spin is read with every setting of the others, and the
    rest is the same with one spin fewer. With the first spin's axis always at Z, as in the
    paper, Z on that spin alone would be missed; here the axis is X for one readout of the rest.
    """
    spec, size = listing.spec, listing.spec.size
    if spec.projective or len(spec.groups) < size:
        return None
    upright = [k for k, circuit in enumerate(listing.candidates) if set(circuit.axes) == {Z}]
    block_of: dict[int, tuple[int, PairGates]] = {}
    for column in sorted(upright, key=lambda column: listing.instance.costs[column]):
        detector, pair_gates, _ = listing.candidates[column]
        transverse = spec.detectors[detector].terms & X_MASK
        for spin in () if any(pair_gate.on_a for pair_gate in pair_gates) else range(size):
            if (transverse == moved(1 << spin, pair_gates)).sum() == 1 << size:
                block_of.setdefault(spin, (detector, pair_gates))
    if len(block_of) < size:
        return None

    order = list(block_of)  # the cheapest spin is read most often
    # A readout is the place in `order` of the spin that is read, and the axes from there on.
    readouts: list[tuple[int, tuple[int, ...]]] = [(size - 1, (X,)), (size - 1, (Z,))]
    for level in reversed(range(size - 1)):
        (_, (axis, *rest)), *_ = readouts
        special = {(letter, *rest) for letter in AXES if letter != axis}
        words = product(AXES, repeat=size - 1 - level)
        readouts = [(level, (X if word in special else Z, *word)) for word in words] + [
            (read, (Z if k else X, *axes)) for k, (read, axes) in enumerate(readouts)
        ]
    circuits = set()
    for read, axes in readouts:
        detector, pair_gates = block_of[order[read]]
        code = moved(sum(map(placed, axes, order)), pair_gates)
        circuits.add(Circuit(detector, pair_gates, tuple(letters_on(code, k) for k in range(size))))
    return [column for column, circuit in enumerate(listing.candidates) if circuit in circuits]
