"""Circuits, reach and the messages for what is out of it."""

import random
from itertools import product

import numpy as np
import pytest

from nmrplan.design.circuit import AXES, Circuit, Step, gates_of, moved
from nmrplan.design.families import NAMES, load_family
from nmrplan.design.hints import probe_cover, symmetries
from nmrplan.design.listing import list_candidates, pool
from nmrplan.design.spec import ideal_problem, sample_problem
from nmrplan.errors import InputError
from nmrplan.spins.gates import Gate
from nmrplan.spins.pauli import conjugate, support
from tests.design.support import design_for, job_for

SAMPLES = [
    ("alanine", "resolution_hz = 2"),
    ("alanine", "resolution_hz = 20", "max_gate_t2_fraction = 0.01"),
    ("trichloroethylene", 'observe = ["C2"]', "resolution_hz = 9"),
    ("trichloroethylene", "resolution_hz = 900"),
    ("crotonic-acid-4", "resolution_hz = 2"),
    ("glycine",),
    ("bromotrifluorobenzene-oriented", "resolution_hz = 23"),
]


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


@pytest.mark.parametrize("spins", range(1, 7))
def test_the_probe_construction_is_a_cover_of_the_least_size(spins):
    problem = ideal_problem(spins, "probe")
    listing = list_candidates(problem, load_family("swaps", problem).openings)
    columns = probe_cover(listing)
    assert len(columns) == (3**spins + 1) // 2
    assert listing.instance.coverage(np.array(columns)).all()


def test_the_probe_construction_follows_any_probe():
    problem = sample_problem(job_for("iodotrifluoroethylene-4", 'observe = ["F2"]'))
    listing = list_candidates(problem, load_family("swaps", problem).openings)
    assert listing.instance.coverage(np.array(probe_cover(listing))).all()


def test_symmetries_take_sets_to_sets_and_join_all_of_them():
    problem = ideal_problem(3, "homonuclear")
    instance = list_candidates(problem, [()]).instance
    sets = {frozenset(instance.rows_of(j).tolist()) for j in range(instance.columns)}
    orbit = {min(sets, key=sorted)}
    for _ in range(8):
        orbit |= {frozenset(s[list(rows)].tolist()) for s in symmetries(problem) for rows in orbit}
    assert orbit == sets


def test_the_search_reads_what_the_gates_read():
    from nmrplan.design.circuit_search.local_search import Space

    chance = random.Random(3)
    problems = [sample_problem(job_for(*SAMPLES[k])) for k in (0, 2, 4)]
    problems += [ideal_problem(4, "projective")]
    problems += [sample_problem(job_for("crotonic-acid-7", 'task = "marginals"', "max_weight = 3"))]
    for problem in problems:
        family = load_family("entangling", problem)
        space, menu = Space(problem, family), [*family.menu, Step(*problem.couplings[0])]
        circuits = [
            Circuit(
                chance.randrange(len(problem.detectors)),
                tuple(chance.choices(menu, k=chance.randrange(4))),
                tuple(chance.choices(AXES, k=problem.size)),
            )
            for _ in range(60)
        ]
        rows = space.encode_all(circuits)
        assert [space.decode(row) for row in rows] == circuits
        by_gates = pool(problem, circuits, lambda _: 1.0).instance
        for k, words in enumerate(space.survey(rows)[0].tolist()):
            bits = [t for t in range(by_gates.rows) if words[t // 64] >> t % 64 & 1]
            assert bits == by_gates.rows_of(k).tolist()


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (["glycine"], "195 of 255 .* H1 and H2 are equivalent spins"),
        (
            ["alanine", "resolution_hz = 2", 'readouts = "rotations"'],
            r"9 of 63 Paulis \(XIX, XIY, ...\): the C1-C3 coupling of 1.21 Hz is below the "
            'resolution of 2 Hz. Use readouts = "auto"',
        ),
        (["dibromothiophene", "resolution_hz = 158"], "multiplets of H1 and H2 overlap.*Lower"),
        (
            ["dibromothiophene", 'observe = ["H1"]', "max_gate_t2_fraction = 0.01"],
            "H2 is not observed; no usable coupling .*5.77 Hz.*raise tomography.max_gate_t2",
        ),
        (
            ["crotonic-acid-7", 'readouts = "rotations"'],
            "12,969 of 16,383 .* C1 to C3 and M put two of its lines 0.50 Hz apart",
        ),
    ],
)
def test_targets_out_of_reach_are_named_with_the_cause(sample, words):
    with pytest.raises(InputError, match=f"test.toml: tomography.readouts.*{words}"):
        design_for(*sample)


def test_an_unobserved_spin_still_spoils_the_lines_that_it_overlaps():
    with pytest.raises(InputError, match="multiplets of H1 and H2 overlap"):
        design_for("dibromothiophene", "resolution_hz = 158", 'observe = ["H1"]')


def test_a_finer_resolution_is_not_offered_for_equal_shifts():
    with pytest.raises(InputError, match=r"tells them apart\. Ask only"):
        design_for("glycine", 'task = "paulis"', 'paulis = ["YIIX", "IZZY", "XYXI"]')


def test_twins_are_only_turned_together():
    design = design_for("glycine", 'task = "paulis"', 'paulis = ["XXXI", "YYIX", "ZZZY"]')
    turned = [[{g.name for g in r.gates if k in g.spins} for k in (0, 1)] for r in design.readouts]
    assert all(first == second for first, second in turned)
    assert any(first for first, _ in turned)
