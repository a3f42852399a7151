"""Textbook dense matrices. They share no code with the package, and are what it is held to."""

from functools import reduce
from itertools import combinations, pairwise

import numpy as np
from scipy.linalg import expm

SIGMA = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def pauli(text):
    return reduce(np.kron, [SIGMA[letter] for letter in text])


def on(letter, spins, size):
    return pauli([letter if k in spins else "I" for k in range(size)])


def unitary(rows, labels):
    """Of gates in their stored form."""
    size = len(labels)
    result = np.eye(2**size)
    for name, *names in rows:
        spins = [list(labels).index(label) for label in names]
        if name.endswith("swap"):
            step = np.eye(2**size).reshape([2] * size + [-1]).swapaxes(*spins).reshape(2**size, -1)
        else:
            sign = -1 if name[0] == "-" else 1
            step = expm(-0.25j * np.pi * sign * on(name[-1].upper(), spins, size))
        result = step @ result
    return result


def fidelity(wanted, got):
    return abs(np.trace(wanted.conj().T @ got) / len(wanted)) ** 2


def hamiltonian(system):
    size = len(system.spins)
    h = sum(np.pi * spin.offset_hz * on("Z", [k], size) for k, spin in enumerate(system.spins))
    for a, b in combinations(range(size), 2):
        like = system.spins[a].nucleus == system.spins[b].nucleus and not system.weak
        for letter in "XYZ" if like else "Z":
            h = h + np.pi / 2 * system.couplings_hz[a][b] * on(letter, [a, b], size)
    return h


def play(system, steps, rf_scale=1.0):
    """The propagator of a timeline, one matrix exponential for each stretch of constant field."""
    size, free = len(system.spins), hamiltonian(system)
    result = np.eye(2**size)
    for step in steps:
        pieces = []  # start, end, Hamiltonian
        for pulse in getattr(step, "pulses", ()):
            like = [k for k, spin in enumerate(system.spins) if spin.nucleus == pulse.nucleus]
            x, y = (sum(on(letter, [k], size) for k in like) for letter in "XY")
            amplitudes = pulse.shape.amplitudes if pulse.shape else [1]
            phases = np.radians(
                pulse.phase_deg + np.array(pulse.shape.phases_deg if pulse.shape else [0])
            )
            start, length = (step.duration_s - pulse.duration_s) / 2, pulse.duration_s / len(phases)
            for k, (amplitude, phase) in enumerate(zip(amplitudes, phases, strict=True)):
                rate = np.pi * rf_scale * pulse.nutation_hz * amplitude
                field = rate * (np.cos(phase) * x + np.sin(phase) * y)
                pieces.append((start + k * length, start + (k + 1) * length, field))
        times = sorted({0, step.duration_s, *(round(t, 14) for piece in pieces for t in piece[:2])})
        for start, end in pairwise(times):
            field = sum(h for first, last, h in pieces if first < (start + end) / 2 < last)
            result = expm(-1j * (free + field) * (end - start)) @ result
    return result
