"""The forms of a process against Qiskit's, whose qubit 0 is the rightmost factor."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi

from nmrplan.spins.process import chi_matrix, choi_matrix, nearest_physical_process, transfer_matrix


def mixed_channel(qubits):
    gates = [qi.random_unitary(2**qubits, seed=seed) for seed in (1, 2)]
    ours = 0.7 * transfer_matrix(gates[0].data) + 0.3 * transfer_matrix(gates[1].data)
    return ours, 0.7 * qi.SuperOp(gates[0]) + 0.3 * qi.SuperOp(gates[1])


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_the_three_forms_are_qiskits(qubits):
    ours, theirs = mixed_channel(qubits)
    assert np.allclose(ours, qi.PTM(theirs).data)
    assert np.allclose(choi_matrix(ours), qi.Choi(theirs).data)
    assert np.allclose(chi_matrix(choi_matrix(ours)), qi.Chi(theirs).data / 2**qubits)


def test_the_first_spin_is_qiskits_last_qubit():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    ours = transfer_matrix(np.eye(4, dtype=complex)[[0, 1, 3, 2]])
    assert np.allclose(ours, qi.PTM(circuit.reverse_bits()).data)


def test_the_nearest_physical_process_is_physical_and_nearest():
    random, (true, _) = np.random.default_rng(0), mixed_channel(2)
    assert np.allclose(nearest_physical_process(true), true, atol=1e-7)
    noisy = true.copy()
    noisy[1:, 1:] += random.normal(0, 0.05, (15, 15))
    found = nearest_physical_process(noisy)
    assert qi.PTM(found).is_cptp(atol=1e-10) and not qi.PTM(noisy).is_cp()
    # From the nearest point of a convex set, the whole set lies away from what was projected.
    others = [true, *(transfer_matrix(qi.random_unitary(4, seed=k).data) for k in range(50))]
    assert max(np.sum((noisy - found) * (other - found)) for other in others) < 1e-6
