"""The exact propagator of a timeline, under the full Hamiltonian and without relaxation."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from nmrplan.pulses.sequence import Burst, Pulse, Step, Steps
from nmrplan.spins.dynamics import (
    Matrix,
    Reals,
    evolution,
    frame_rotation,
    hamiltonian,
    total,
    z_signs,
)
from nmrplan.spins.system import SpinSystem

_CHUNK_ELEMENTS = 2**19


def _edges_s(pulse: Pulse) -> Reals:
    """When the pulse's steps begin and end, counted from its centre."""
    steps = len(pulse.shape.amplitudes) if pulse.shape else 1
    return np.linspace(-pulse.duration_s / 2, pulse.duration_s / 2, steps + 1)


def _sampled(pulse: Pulse, times_s: Reals) -> tuple[Reals, Reals]:
    """The nutation rate in Hz and the shape's phase in radians at times counted from the centre."""
    amplitudes, phases = (
        (pulse.shape.amplitudes, pulse.shape.phases_deg) if pulse.shape else ((1,), (0,))
    )
    step = np.searchsorted(_edges_s(pulse), times_s)
    nutation_hz = pulse.nutation_hz * np.array([0, *amplitudes, 0])[step]
    return nutation_hz, np.radians([0, *phases, 0])[step]


def _burst(system: SpinSystem, burst: Burst, rf_scale: float) -> Matrix:
    size, free = len(system), hamiltonian(system)
    edges_s = np.unique(np.concatenate([_edges_s(pulse) for pulse in burst.pulses]).round(15))
    middles_s, lengths_s = (edges_s[1:] + edges_s[:-1]) / 2, np.diff(edges_s)
    spins = [list(system.spins_of(pulse.nucleus)) for pulse in burst.pulses]
    drives = np.array([np.pi * rf_scale * total("X", group, size).real for group in spins])
    half_z = np.array([z_signs(size)[group].sum(axis=0) / 2 for group in spins])
    nutation_hz, phases = np.array([_sampled(pulse, middles_s) for pulse in burst.pulses]).swapaxes(
        0, 1
    )

    # A phase is a turn of the whole nucleus about z, which commutes with the free Hamiltonian. So
    # each step is a real problem between two such turns.
    unitary = np.eye(len(free), dtype=complex)
    chunk = max(1, _CHUNK_ELEMENTS // free.size)
    for start in range(0, len(lengths_s), chunk):
        part = slice(start, start + chunk)
        real = free + np.tensordot(nutation_hz[:, part].T, drives, axes=1)
        turns = np.exp(-1j * phases[:, part].T @ half_z)
        steps = evolution(real * lengths_s[part, None, None], 1.0)
        for step in turns[:, :, None] * steps * turns.conj()[:, None, :]:
            unitary = step @ unitary
    return unitary


@lru_cache(maxsize=512)
def _step(system: SpinSystem, step: Step, rf_scale: float) -> Matrix:
    if not isinstance(step, Burst):
        return evolution(hamiltonian(system), step.duration_s)
    if not any(pulse.phase_deg for pulse in step.pulses):
        return _burst(system, step, rf_scale)
    # Bursts that differ only in their phases share one simulation.
    phases = {pulse.nucleus: pulse.phase_deg for pulse in step.pulses}
    turn = np.diag(frame_rotation(phases.get(spin.nucleus, 0.0) for spin in system.spins))
    plain = Burst(tuple(replace(pulse, phase_deg=0.0) for pulse in step.pulses))
    return turn[:, None] * _step(system, plain, rf_scale) * turn.conj()


def propagator(system: SpinSystem, steps: Steps, rf_scale: float = 1.0) -> Matrix:
    """The unitary of `steps` in the carriers' frame, with every RF amplitude scaled alike."""
    unitary = np.eye(1 << len(system), dtype=complex)
    for step in steps:
        unitary = _step(system, step, rf_scale if isinstance(step, Burst) else 1.0) @ unitary
    return unitary
