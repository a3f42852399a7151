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
# Gyromagnetic ratios in 10⁷ rad/(s T), and not the frequency ratios that the package has.
GAMMA = {"1H": 26.7522128, "13C": 6.728284, "15N": -2.71261804, "19F": 25.18148}
GAMMA |= {"29Si": -5.3190, "31P": 10.8394, "3H": 28.5349779, "77Se": 5.1253857}
GAMMA |= {"119Sn": -10.0317, "195Pt": 5.8385}


def pauli(text):
    return reduce(np.kron, [SIGMA[letter] for letter in text])


def on(letter, spins, size):
    return pauli([letter if k in spins else "I" for k in range(size)])


def unitary(rows, labels):
    """Of rotations, with or without an angle, and swaps, in their stored form."""
    size = len(labels)
    result = np.eye(2**size)
    for name, *names in rows:
        degrees = names.pop() if names and not isinstance(names[-1], str) else 90
        spins = [list(labels).index(label) for label in names]
        if name.endswith("swap"):
            step = np.eye(2**size).reshape([2] * size + [-1]).swapaxes(*spins).reshape(2**size, -1)
        elif name in ("barrier", "idle"):
            continue
        else:
            half = np.radians(degrees) / (-2 if name[0] == "-" else 2)
            step = expm(-1j * half * on(name[-1].upper(), spins, size))
        result = step @ result
    return result


def fidelity(wanted, got):
    return abs(np.trace(wanted.conj().T @ got) / len(wanted)) ** 2


def hamiltonian(system):
    size = len(system.spins)
    h = sum(
        np.pi * np.sign(GAMMA[spin.nucleus]) * spin.offset_hz * on("Z", [k], size)
        for k, spin in enumerate(system.spins)
    )
    for a, b in combinations(range(size), 2):
        like = system.spins[a].nucleus == system.spins[b].nucleus and not system.weak
        for letter in "XYZ" if like else "Z":
            h = h + np.pi / 2 * system.couplings_hz[a][b] * on(letter, [a, b], size)
    return h


def stretches(system, steps, rf_scale=1.0):
    """The Hamiltonian, the length and the gradient in T/m of each stretch of constant field."""
    size, free = len(system.spins), hamiltonian(system)
    for step in steps:
        pieces = []  # start, end, Hamiltonian
        for pulse in getattr(step, "pulses", ()):
            like = [k for k, spin in enumerate(system.spins) if spin.nucleus == pulse.nucleus]
            x, y = (sum(on(letter, [k], size) for k in like) for letter in "XY")
            amplitudes = pulse.shape.amplitudes if pulse.shape else [1]
            phases = np.radians(
                pulse.phase_deg + np.array(pulse.shape.phases_deg if pulse.shape else [0])
            )
            scale = rf_scale[pulse.nucleus] if isinstance(rf_scale, dict) else rf_scale
            start, length = (step.duration_s - pulse.duration_s) / 2, pulse.duration_s / len(phases)
            for k, (amplitude, phase) in enumerate(zip(amplitudes, phases, strict=True)):
                rate = np.pi * scale * pulse.nutation_hz * amplitude
                field = rate * (np.cos(phase) * x + np.sin(phase) * y)
                pieces.append((start + k * length, start + (k + 1) * length, field))
        times = sorted({0, step.duration_s, *(round(t, 14) for piece in pieces for t in piece[:2])})
        for start, end in pairwise(times):
            field = sum(h for first, last, h in pieces if first < (start + end) / 2 < last)
            slope = getattr(step, "gauss_per_cm", 0) * getattr(step, "fill", 1) / 100
            yield free + field, end - start, slope


def play(system, steps, rf_scale=1.0):
    """The propagator of a timeline, one matrix exponential for each stretch of constant field."""
    result = np.eye(2 ** len(system.spins))
    for h, length, _ in stretches(system, steps, rf_scale):
        result = expm(-1j * h * length) @ result
    return result


def thermal(system):
    size = len(system.spins)
    return sum(
        GAMMA[s.nucleus] / GAMMA["1H"] * on("Z", [k], size) for k, s in enumerate(system.spins)
    )


def lindblad(system, steps, state, rf_scale=1.0):
    """A deviation under a master equation whose fixed point is thermal equilibrium."""
    size, one = len(system.spins), np.eye(len(state))
    decay = 0
    for k, spin in enumerate(system.spins):
        flip = 1 / (4 * spin.t1_s)
        for letter, rate in zip("XYZ", [flip, flip, 1 / (2 * spin.t2_s) - flip], strict=True):
            jump = on(letter, [k], size)
            decay = decay + rate * (np.kron(jump, jump.T) - np.kron(one, one))
    vector = np.append(state.ravel(), 1)
    for h, length, _ in stretches(system, steps, rf_scale):
        generator = np.zeros((len(vector), len(vector)), dtype=complex)
        generator[:-1, :-1] = decay - 1j * (np.kron(h, one) - np.kron(one, h.T))
        generator[:-1, -1] = -decay @ thermal(system).ravel()
        vector = expm(generator * length) @ vector
    return vector[:-1].reshape(state.shape)
