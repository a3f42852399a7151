"""Circuits, and what each family reaches."""

import random
from itertools import product

import numpy as np
import pytest

from nmrplan.design.circuit import PairGate, gates_of, moved
from nmrplan.design.families import NAMES, load_family
from nmrplan.design.listing import list_candidates, list_circuits
from nmrplan.design.spec import ideal_spec
from nmrplan.designer import spec_of
from nmrplan.spins.gates import Gate
from nmrplan.spins.pauli import conjugate, support
from tests.design.support import SAMPLES, design_for, job_for


def rotations(spec):
    for names in product(["", "rx", "ry"], repeat=len(spec.groups)):
        pairs = zip(names, spec.groups, strict=True)
        yield [Gate(name, (spin,)) for name, group in pairs if name for spin in group]


def reached_by_gates(spec, name, detector):
    """Everything that the gates of a family take the detected terms to."""
    read = {c for gates in rotations(spec) for c in conjugate(detector.terms, gates)[0].tolist()}
    observed = {spin for d in spec.detectors for spin in d.observed}
    if name == "swaps":
        swaps = [Gate("swap", pair) for pair in spec.couplings if observed & set(pair)]
        return read.union(*(conjugate(list(read), [swap])[0].tolist() for swap in swaps))
    moves = [[Gate(n, (spin,)) for spin in group] for group in spec.groups for n in ("rx", "ry")]
    moves += [[Gate("zz", pair)] for pair in spec.couplings]
    new = read if name == "entangling" else set()
    while new:
        new = {c for gates in moves for c in conjugate(list(new), gates)[0].tolist()} - read
        read = read | new
    return read


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sample", SAMPLES, ids=str)
def test_reach_is_what_the_gates_reach(sample, name):
    spec = spec_of(job_for(*sample))
    family, codes = load_family(name, spec), spec.targets.codes
    for index, detector in enumerate(spec.detectors):
        assert set(codes[family.reach[index]].tolist()) == reached_by_gates(spec, name, detector)
        for target in np.flatnonzero(family.reach[index]):
            there = support(moved(codes[target], family.route(index, target)))
            assert spec.readers[there] & detector.mask


@pytest.mark.parametrize("sample", SAMPLES, ids=str)
def test_listed_columns_are_what_their_gates_read(sample):
    spec = spec_of(job_for(*sample))
    listing = list_candidates(spec, load_family("swaps", spec).prefixes)
    columns = random.Random(1).choices(range(listing.instance.columns), k=60)
    by_gates = list_circuits(
        spec,
        listing.circuits(columns),
        lambda c: spec.costs.cost(spec.detectors[c.detector].nucleus, gates_of(*c[1:])),
    ).instance
    for k, column in enumerate(columns):
        assert by_gates.rows_of(k).tolist() == listing.instance.rows_of(column).tolist()
        assert by_gates.costs[k] == listing.instance.costs[column]


def test_rotations_are_gathered_into_few_layers():
    x, z, y = 1, 2, 3
    gates = gates_of((PairGate(0, 1, x, z), PairGate(2, 3, y, z)), (x, z, y, z))
    assert [gate.name for gate in gates] == ["ry", "rx", "zz", "zz"]


def test_two_spin_openings_are_every_clifford_up_to_rotations():
    spec = ideal_spec(2, "probe")
    codes = spec.targets.codes
    prefixes = load_family("entangling", spec).prefixes
    # A class is known by the Paulis that it brings onto each spin; there are 720 / 36 of them.
    assert len({support(moved(codes, pair_gates)).tobytes() for pair_gates in prefixes}) == 20


def test_twins_are_only_turned_together():
    design = design_for("glycine", 'task = "paulis"', 'paulis = ["XXXI", "YYIX", "ZZZY"]')
    turned = [[{g.name for g in r.gates if k in g.spins} for k in (0, 1)] for r in design.readouts]
    assert all(first == second for first, second in turned)
    assert any(first for first, _ in turned)
