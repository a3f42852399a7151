"""Gates and Hamiltonians against Qiskit and textbook matrices."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from nmrplan.spins import dynamics
from nmrplan.spins.gates import describe_gates, gate_rows, parse_gates
from nmrplan.spins.system import Spin, SpinSystem
from tests import dense

SYSTEM = SpinSystem(
    (Spin("A", "15N", -400.0), Spin("B", "15N", 250.0), Spin("C", "1H", 30.0)),
    ((0, 60, -90), (60, 0, 8), (-90, 8, 0)),
)
ROWS = [
    *([name, "B"] for name in ("h", "x", "y", "z", "s", "t")),
    *([name, "C", 37.0] for name in ("rx", "ry", "rz")),
    *([name, "C", "A"] for name in ("cx", "cz", "swap")),
    *([name, "C", "A", -111.0] for name in ("zz", "cp")),
    ["ccx", "C", "A", "B"],
]


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_gates_are_those_of_qiskit(row, inverse):
    name, *rest = row
    angles = [np.radians(item) for item in rest if not isinstance(item, str)]
    circuit = QuantumCircuit(3)
    getattr(circuit, name.replace("zz", "rzz"))(
        *angles, *(2 - "ABC".index(k) for k in rest[: len(rest) - len(angles)])
    )
    rows = [["-" * inverse + name, *rest]]
    gates = parse_gates(rows, "ABC")
    assert np.allclose(
        dynamics.gates_unitary(gates, 3), Operator(circuit.inverse() if inverse else circuit).data
    )
    assert gate_rows(gates, "ABC") == rows


def test_the_hamiltonian_and_equilibrium_follow_the_sign_of_gamma():
    assert np.allclose(dynamics.hamiltonian(SYSTEM), dense.hamiltonian(SYSTEM))
    assert np.allclose(dynamics.thermal_state(SYSTEM), dense.thermal(SYSTEM), atol=1e-3)
    turn = dense.unitary([["rz", "A", 20], ["rz", "C", -70]], "ABC")
    assert np.allclose(dynamics.frame_rotation([20, 0, -70]), turn)


def test_ideal_operations_on_a_state():
    first, last = [["ry", "A", 50], ["rx", "B"], ["rx", "C", 20]], [["rx", "A", 30]]
    rows = [*first, ["delay", 0.004], ["idle", 1], ["gradient"], ["barrier"], *last]
    u = dense.expm(-0.004j * dense.hamiltonian(SYSTEM)) @ dense.unitary(first, "ABC")
    start, v = dense.thermal(SYSTEM), dense.unitary(last, "ABC")
    levels = np.diag(start)
    crushed = np.where(np.isclose(levels[:, None], levels), u @ start @ u.conj().T, 0)
    assert np.allclose(
        dynamics.ideal_state(parse_gates(rows, "ABC"), SYSTEM, start), v @ crushed @ v.conj().T
    )
    assert describe_gates(rows[2:6]) == "rx(C,20) delay(0.004) idle(1) gradient"


@pytest.mark.parametrize(
    ("row", "named"),
    [
        (["grad"], "'grad' is not a gate. Did you mean 'gradient'"),
        (["rzz", "A", "B"], "Did you mean 'zz'"),
        (["h", "A", 60], "no angle. For an angle use rx"),
        (["rx", "A", "B"], "'B' is not a number of degrees"),
        (["rx", "A", float("nan")], "out of range"),
        (["rx", "A", 1, 2], "at most an angle"),
        (["cx", "A", "a"], "two different spins"),
        (["delay"], "a time in seconds"),
        (["delay", -1], "out of range"),
        (["-delay", 1], "no inverse"),
        ([], "is not a gate"),
    ],
)
def test_a_bad_operation_is_named(row, named):
    with pytest.raises(ValueError, match=named):
        parse_gates([row], "ABC")


def test_weak_coupling_has_no_flip_flops_and_a_delay_of_zero_does_nothing():
    weak = replace(SYSTEM, weak=True)
    assert np.allclose(dynamics.hamiltonian(weak), np.diag(np.diag(dense.hamiltonian(SYSTEM))))
    assert np.allclose(dynamics.ideal_unitary(parse_gates([["delay", 0]], "ABC"), weak), np.eye(8))


def test_the_fidelity_of_a_wrong_angle():
    one, other = (dense.unitary([["rx", "A", angle]], "AB") for angle in (20, 80))
    assert dynamics.gate_fidelity(one, 1j * other) == pytest.approx(0.75)
