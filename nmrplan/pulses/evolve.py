"""The exact propagator of a timeline, under the full Hamiltonian and without relaxation."""

from collections.abc import Iterator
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

RfScale = float | tuple[float, ...]
"""The RF amplitude over the nominal one: for all channels, or for each of `system.nuclei`."""


def _edges_s(pulse: Pulse) -> Reals:
    """When the pulse's steps begin and end, counted from its centre."""
    steps = len(pulse.shape.amplitudes) if pulse.shape else 1
    return np.linspace(-pulse.duration_s / 2, pulse.duration_s / 2, steps + 1)


def _sampled(pulse: Pulse, times_s: Reals) -> tuple[Reals, Reals]:
    """The nutation rate in Hz and the phase in radians at times counted from the centre."""
    amplitudes, phases = (
        (pulse.shape.amplitudes, pulse.shape.phases_deg) if pulse.shape else ((1,), (0,))
    )
    step = np.searchsorted(_edges_s(pulse), times_s)
    nutation_hz = pulse.nutation_hz * np.array([0, *amplitudes, 0])[step]
    return nutation_hz, np.radians(np.array([0, *phases, 0])[step] + pulse.phase_deg)


def burst_history(
    system: SpinSystem, burst: Burst, rf_scale: RfScale = 1.0, pieces: int = 1
) -> Iterator[tuple[float, Matrix]]:
    """The length and the propagator of each stretch of constant field, in time order.

    They are also cut at the edges of `pieces` equal parts of the burst.
    """
    size, free, half_s = len(system), hamiltonian(system), burst.duration_s / 2
    cuts_s = [*map(_edges_s, burst.pulses), np.linspace(-half_s, half_s, pieces + 1)]
    edges_s = np.unique(np.concatenate(cuts_s).round(15))
    middles_s, lengths_s = (edges_s[1:] + edges_s[:-1]) / 2, np.diff(edges_s)
    scales = dict(zip(system.nuclei, np.broadcast_to(rf_scale, len(system.nuclei)), strict=True))
    spins = [list(system.spins_of(pulse.nucleus)) for pulse in burst.pulses]
    drives = np.array(
        [
            np.pi * scales.get(pulse.nucleus, 1.0) * total("X", group, size).real
            for pulse, group in zip(burst.pulses, spins, strict=True)
        ]
    )
    half_z = np.array([z_signs(size)[group].sum(axis=0) / 2 for group in spins])
    nutation_hz, phases = np.array([_sampled(p, middles_s) for p in burst.pulses]).swapaxes(0, 1)

    # A phase is a turn of the whole nucleus about z, which commutes with the free Hamiltonian. So
    # each step is a real problem between two such turns.
    chunk = max(1, _CHUNK_ELEMENTS // free.size)
    for start in range(0, len(lengths_s), chunk):
        part = slice(start, start + chunk)
        real = free + np.tensordot(nutation_hz[:, part].T, drives, axes=1)
        turns = np.exp(-1j * phases[:, part].T @ half_z)
        steps = evolution(real * lengths_s[part, None, None], 1.0)
        yield from zip(
            lengths_s[part].tolist(),
            turns[:, :, None] * steps * turns.conj()[:, None, :],
            strict=True,
        )


@lru_cache(maxsize=1024)
def step_propagators(system: SpinSystem, step: Step, rf_scale: RfScale, pieces: int) -> Matrix:
    """A stack with the propagator of each of some equal parts of a step. Do not change it."""
    if not isinstance(step, Burst):
        return np.array([evolution(hamiltonian(system), step.duration_s / pieces)] * pieces)
    if any(pulse.phase_deg for pulse in step.pulses):
        # Bursts that differ only in their phases share one simulation.
        phases = {pulse.nucleus: pulse.phase_deg for pulse in step.pulses}
        turn = np.diag(frame_rotation(phases.get(spin.nucleus, 0.0) for spin in system.spins))
        plain = Burst(tuple(replace(pulse, phase_deg=0.0) for pulse in step.pulses))
        return turn[:, None] * step_propagators(system, plain, rf_scale, pieces) * turn.conj()
    unitaries, time_s = [np.eye(1 << len(system), dtype=complex)] * pieces, 0.0
    for length_s, unitary in burst_history(system, step, rf_scale, pieces):
        piece = min(int((time_s + length_s / 2) / step.duration_s * pieces), pieces - 1)
        unitaries[piece], time_s = unitary @ unitaries[piece], time_s + length_s
    return np.array(unitaries)


def propagator(system: SpinSystem, steps: Steps, rf_scale: RfScale = 1.0) -> Matrix:
    """The unitary of `steps` in the carriers' frame, at the middle of any gradient coil."""
    unitary = np.eye(1 << len(system), dtype=complex)
    for step in steps:
        scale = rf_scale if isinstance(step, Burst) else 1.0
        unitary = step_propagators(system, step, scale, 1)[0] @ unitary
    return unitary
