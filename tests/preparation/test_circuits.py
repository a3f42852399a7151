"""Compiled circuits against Qiskit's unitaries, and the coupling time that they take."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, random_unitary
from qiskit.synthesis import TwoQubitWeylDecomposition

from nmrplan.errors import InputError
from nmrplan.preparation.synthesis import two_spins
from nmrplan.spins.gates import gate_rows
from tests import dense
from tests.preparation.support import bundled, compiled, molecule, played

STANDARD = get_standard_gate_name_mapping()
NAMES = ["rx", "ry", "rz", "zz", "h", "x", "y", "z", "s", "t", "cx", "cz", "cp", "swap", "ccx"]
SYSTEMS = [
    bundled("chloroform"),
    bundled("alanine"),
    bundled("iodotrifluoroethylene-3"),
    bundled("crotonic-acid-4"),
    molecule(["13C"] * 5, {"AC": 50, "CE": -70, "EB": 40, "BD": 90}),
]
ANGLES = st.sampled_from([0, 45, 90, -90, 180, 270, 360]) | st.floats(-720, 720)


def standard(name):
    return STANDARD["rzz" if name == "zz" else name]


def qiskit_unitary(rows, labels):
    circuit = QuantumCircuit(len(labels))
    for name, *rest in rows:
        gate = standard(name.lstrip("-"))
        if gate.params:
            gate = type(gate)(np.radians(rest.pop()))
        circuit.append(gate.inverse() if name[0] == "-" else gate, map(labels.index, rest))
    return Operator(circuit.reverse_bits()).data


@st.composite
def circuits(draw):
    system, rows = draw(st.sampled_from(SYSTEMS)), []
    names = [name for name in NAMES if standard(name).num_qubits <= len(system)]
    for name in draw(st.lists(st.sampled_from(names), min_size=2, max_size=9)):
        spins = draw(st.permutations(system.labels))[: standard(name).num_qubits]
        angle = [draw(ANGLES)] if standard(name).params else []
        rows.append([draw(st.sampled_from(["", "-"])) + name, *spins, *angle])
    return system, rows


def waits(rows):
    """The degrees of coupling on each pair."""
    found = {}
    for name, *rest in rows:
        if name.endswith("zz"):
            pair = "-".join(sorted(rest[:2]))
            found[pair] = found.get(pair, 0) + abs([*rest, 90][2])
    return pytest.approx(found, abs=1e-4)


@given(circuits())
def test_any_circuit_keeps_its_unitary_on_usable_couplings(case):
    system, rows = case
    result = played(system, rows)
    got = dense.unitary(result, system.labels)
    assert dense.fidelity(qiskit_unitary(rows, system.labels), got) > 1 - 1e-9
    for name, *rest in result:
        assert name.lstrip("-") in ("rx", "ry", "rz", "zz", "swap")
        if name.endswith(("zz", "swap")):
            assert system.usable(*map(system.labels.index, rest[:2]), 0.1)


@pytest.mark.parametrize("seed", range(20))
def test_two_spins_take_the_least_coupling_that_there_is(seed):
    wanted = random_unitary(4, seed=seed).data
    rows = gate_rows(two_spins(wanted, 0, 1), "AB")
    least = TwoQubitWeylDecomposition(wanted)
    assert dense.fidelity(wanted, dense.unitary(rows, "AB")) > 1 - 1e-12
    assert waits(rows) == {"A-B": np.degrees(2 * (least.a + least.b + abs(least.c)))}


CX = ["cx", "H", "C"]


@pytest.mark.parametrize(
    ("rows", "degrees"),
    [
        ([CX], 90),
        ([["cp", "H", "C", 50]], 25),
        ([["zz", "H", "C", 160]], 20),
        ([CX, ["rz", "C", 30], CX], 30),
        ([CX, ["ry", "C", -20], ["t", "H"], CX], 20),
        ([CX, ["cx", "C", "H"]], 180),
        ([CX, CX], 0),
        ([CX, ["barrier"], CX], 180),
        ([CX, ["idle", 0.1], CX], 180),
        ([CX, ["rz", "C", 30], ["barrier"], CX], 180),
    ],
)
def test_gates_on_a_pair_merge_but_not_across_a_barrier(rows, degrees):
    assert waits(played(SYSTEMS[0], rows)) == ({"C-H": degrees} if degrees else {})


def test_rotations_stay_on_their_side_of_other_operations():
    rows = [["rx", "H", 30], ["barrier"], ["rx", "H", -30], ["delay", 0.1], ["ry", "C", 10]]
    rows += [["gradient"], ["ry", "C", -10]]
    assert played(SYSTEMS[0], rows) == rows


def test_90_degree_gates_are_played_as_written():
    rows = [["ry", "H"], ["-ry", "H"], ["zz", "H", "C"], ["-zz", "C", "H"], ["swap", "H", "C"]]
    assert played(SYSTEMS[0], rows) == rows


def test_a_weak_coupling_is_passed_by_the_quickest_way():
    alanine = SYSTEMS[1]
    assert waits(played(alanine, [["cx", "C1", "C3"]])) == {"C1-C2": 180, "C2-C3": 180}
    assert waits(played(alanine, [["zz", "C1", "C3", 30]])) == {"C1-C2": 30, "C2-C3": 360}
    ring = molecule(["1H"] * 4, {"AB": 20, "BD": 20, "AC": 90, "CD": 80, "AD": 6})
    assert waits(played(ring, [["cz", "A", "D"]])) == {"A-C": 180, "C-D": 180}


def test_a_toffoli_takes_three_and_a_half_cx_with_the_two_whole_ones_on_the_best_pair():
    triangle = molecule(["1H", "13C", "19F"], {"AB": 100, "BC": 120, "AC": 180})
    assert waits(played(triangle, [["ccx", "A", "B", "C"]])) == {"A-B": 45, "B-C": 90, "A-C": 180}


def toffolis(degrees):
    rows = [["ccx", "C1", "C2", "C3"], ["ry", "C1", degrees], ["cx", "C3", "C1"], ["rx", "C3", 50]]
    return [["h", "C4"], *3 * rows, ["t", "C4"]]


def test_a_long_run_on_three_spins_takes_about_twelve_zz():
    system, rows = SYSTEMS[3], [*toffolis(20), ["cx", "C3", "C4"]]
    result = played(system, rows)
    got = dense.unitary(result, system.labels)
    assert dense.fidelity(qiskit_unitary(rows, system.labels), got) > 1 - 1e-9
    assert sum(row[0].endswith("zz") for row in result) <= 14


def test_a_swept_angle_leaves_the_rest_of_a_long_circuit_alike():
    members = ({"name": f"p{a}", "sweep": "p", "gates": toffolis(a)} for a in (20, 30))
    first, second = (
        [g for g in p.operations if g.kind == "zz"] for p in compiled(SYSTEMS[3], *members)
    )
    assert first == second


@pytest.mark.parametrize(
    ("system", "rows", "cause"),
    [
        (SYSTEMS[0], [["gradient"]], r"needs a coil.*\[gradient\]"),
        (SYSTEMS[1], [["cx", "C1", "C3"], ["barrier"]] * 100, "over 5 times the T2 of C"),
        (
            molecule(["1H", "13C"], {"AB": 2}),
            [["cx", "A", "B"]],
            "A-B coupling of 2 Hz is too weak",
        ),
        (bundled("glycine"), [["cx", "H1", "C2"]], "no pulse can tell H1 from H2"),
    ],
)
def test_what_cannot_be_played_is_named(system, rows, cause):
    with pytest.raises(InputError, match=f"preparation 'mine': .*{cause}"):
        compiled(system, {"name": "mine", "gates": rows}, gradient=False)


def test_a_wait_may_be_far_longer_than_t2():
    rows = [["x", "C"], ["cx", "H", "C"], ["delay", 60]]
    assert played(SYSTEMS[0], rows)[-1] == ["delay", 60]
