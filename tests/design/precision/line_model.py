"""Errors of a design from sampled FIDs and dense matrices. It shares no code with the planner."""

from dataclasses import replace

import numpy as np

from tests import dense
from tests.design.support import strings


def covariance(job, design, noise, weak=False):
    """Of all Paulis, by least squares on Lorentzian lines as wide as the resolution."""
    system, size = replace(job.system, weak=weak), len(job.system)
    paulis, labels = strings(size), [str(k) for k in range(size)]
    energies, vectors = np.linalg.eigh(dense.hamiltonian(system))
    operators = np.array([dense.pauli(text) for text in paulis])
    grams = {}
    for nucleus in {readout.nucleus for readout in design.readouts}:
        like = [k for k, spin in enumerate(system.spins) if spin.nucleus == nucleus]
        raising = sum(dense.on("X", [k], size) + 1j * dense.on("Y", [k], size) for k in like)
        raising = vectors.conj().T @ raising @ vectors
        rows, columns = np.nonzero(np.abs(raising) > 1e-3)
        acquisition = job.acquisitions[nucleus]
        times = np.arange(acquisition.points) / acquisition.sweep_hz
        decay = np.exp(-np.pi * job.resolution_hz * times)
        fids = np.exp(1j * np.outer(energies[rows] - energies[columns], times)) * decay
        # A spin's thermal signal: 2ⁿ⁻¹ resolved lines, each of amplitude 2γ.
        gamma = dense.GAMMA[nucleus] / dense.GAMMA["1H"]
        variance = noise[nucleus] ** 2 * 2 ** (size + 1) * gamma**2 * (decay @ decay)
        grams[nucleus] = rows, columns, raising[rows, columns], fids.conj() @ fids.T / variance
    information = 0
    for readout in design.readouts:
        rows, columns, strengths, gram = grams[readout.nucleus]
        gates = [(gate.name, *map(str, gate.spins)) for gate in readout.gates]
        turn = vectors.conj().T @ dense.unitary(gates, labels)
        amplitudes = (turn @ operators @ turn.conj().T)[:, columns, rows] * strengths
        information += readout.scans * (amplitudes.conj() @ gram @ amplitudes.T).real
    return paulis, np.linalg.inv(information + 1e-4 * np.eye(len(paulis)))
