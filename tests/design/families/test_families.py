"""Circuits, and what each family reaches."""

import random
from itertools import product

import numpy as np
import pytest

from nmrplan.design.circuit import Step, gates_of, moved
from nmrplan.design.families import NAMES, load_family
from nmrplan.design.listing import list_candidates, pool
from nmrplan.design.spec import ideal_problem, sample_problem
from nmrplan.spins.gates import Gate
from nmrplan.spins.pauli import conjugate, support
from tests.design.support import SAMPLES, design_for, job_for


def rotations(problem):
    for names in product(["", "rx", "ry"], repeat=len(problem.groups)):
        pairs = zip(names, problem.groups, strict=True)
        yield [Gate(name, (spin,)) for name, group in pairs if name for spin in group]


def reached_by_gates(problem, name, detector):
    """Everything that the gates of a family take the detected terms to."""
    read = {c for gates in rotations(problem) for c in conjugate(detector.terms, gates)[0].tolist()}
    observed = {spin for d in problem.detectors for spin in d.observed}
    if name == "swaps":
        swaps = [Gate("swap", pair) for pair in problem.couplings if observed & set(pair)]
        return read.union(*(conjugate(list(read), [swap])[0].tolist() for swap in swaps))
    moves = [[Gate(n, (spin,)) for spin in group] for group in problem.groups for n in ("rx", "ry")]
    moves += [[Gate("zz", pair)] for pair in problem.couplings]
    new = read if name == "entangling" else set()
    while new:
        new = {c for gates in moves for c in conjugate(list(new), gates)[0].tolist()} - read
        read = read | new
    return read


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sample", SAMPLES, ids=str)
def test_reach_is_what_the_gates_reach(sample, name):
    problem = sample_problem(job_for(*sample))
    family, codes = load_family(name, problem), problem.targets.codes
    for index, detector in enumerate(problem.detectors):
        assert set(codes[family.reach[index]].tolist()) == reached_by_gates(problem, name, detector)
        for target in np.flatnonzero(family.reach[index]):
            there = support(moved(codes[target], family.route(index, target)))
            assert problem.readers[there] & detector.mask


@pytest.mark.parametrize("sample", SAMPLES, ids=str)
def test_listed_columns_are_what_their_gates_read(sample):
    problem = sample_problem(job_for(*sample))
    listing = list_candidates(problem, load_family("swaps", problem).openings)
    columns = random.Random(1).choices(range(listing.instance.columns), k=60)
    by_gates = pool(
        problem,
        listing.circuits(columns),
        lambda c: problem.costs.cost(problem.detectors[c.detector].nucleus, gates_of(*c[1:])),
    ).instance
    for k, column in enumerate(columns):
        assert by_gates.rows_of(k).tolist() == listing.instance.rows_of(column).tolist()
        assert by_gates.costs[k] == listing.instance.costs[column]


def test_rotations_are_gathered_into_few_layers():
    x, z, y = 1, 2, 3
    gates = gates_of((Step(0, 1, x, z), Step(2, 3, y, z)), (x, z, y, z))
    assert [gate.name for gate in gates] == ["ry", "rx", "zz", "zz"]


def test_two_spin_openings_are_every_clifford_up_to_rotations():
    problem = ideal_problem(2, "probe")
    codes = problem.targets.codes
    openings = load_family("entangling", problem).openings
    # A class is known by the Paulis that it brings onto each spin; there are 720 / 36 of them.
    assert len({support(moved(codes, steps)).tobytes() for steps in openings}) == 20


def test_twins_are_only_turned_together():
    design = design_for("glycine", 'task = "paulis"', 'paulis = ["XXXI", "YYIX", "ZZZY"]')
    turned = [[{g.name for g in r.gates if k in g.spins} for k in (0, 1)] for r in design.readouts]
    assert all(first == second for first, second in turned)
    assert any(first for first, _ in turned)
