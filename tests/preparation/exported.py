"""Seeded circuits from Qiskit, whose states have no symmetry."""

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector


def exported(folder, qubits, depth, seed):
    """A `[[preparation]]` for each version of OpenQASM, and Qiskit's state in our order of spins.

    A cx joins the first qubit and the last, which in alanine are coupled by 1.2 Hz.
    """
    circuit, random = QuantumCircuit(qubits), np.random.default_rng(seed)
    for qubit in range(qubits):
        circuit.u(*random.uniform(0.4, 2.7, 3), qubit)
    circuit.cx(0, qubits - 1)
    circuit.compose(random_circuit(qubits, depth, seed=seed), inplace=True)
    state = Statevector(circuit).reverse_qargs().data
    circuit.measure_all()
    entries = []
    for version, exporter in ((2, qasm2), (3, qasm3)):
        file = folder / f"seed-{seed}-qasm{version}.qasm"
        file.write_text(exporter.dumps(circuit))
        entries.append({"name": file.stem, "start": "pseudo-pure", "circuit": str(file)})
    return entries, state
