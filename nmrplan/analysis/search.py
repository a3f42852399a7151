"""First guesses for the fit of the references, where a local search would go astray."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nmrplan.analysis.recordings import Recording
from nmrplan.analysis.transitions import Transitions
from nmrplan.analysis.windows import windows_round
from nmrplan.spins.dynamics import Reals
from nmrplan.vendors.fid import Samples

CARRIER_RANGE_HZ = 100.0
SPIN_RANGE_HZ = 25.0
_STEP_HZ = 0.25
_GLANCE_S = 0.3
_BROADENING_HZ = 8.0


def _glance(recordings: Sequence[Recording], rate: float) -> tuple[Reals, Reals]:
    """A blurred magnitude spectrum in which even a strong solvent line has no tails."""
    sweep_hz = recordings[0].clock.sweep_hz
    length = round(sweep_hz / _STEP_HZ / 2)
    hz, power = np.fft.fftshift(np.fft.fftfreq(length, 1 / sweep_hz)), np.zeros(length)
    for recording in recordings:
        own_hz = recording.clock.sweep_hz
        samples = recording.samples[: max(16, round(min(_GLANCE_S, 3 / rate) * own_hz))]
        spectrum = np.fft.fftshift(np.fft.fft(samples * np.hanning(len(samples)), length))
        power += np.interp(hz, hz * own_hz / sweep_hz, np.abs(spectrum) ** 2)
    return hz, np.sqrt(power)


def find_shifts(recordings: Sequence[Recording], lines: Transitions) -> Reals:
    """How far each spin's multiplet is from its place, in Hz; zero for spins of other nuclei."""
    hz, magnitude = _glance(recordings, lines.rates.max())
    floor = np.median(magnitude) + 1e-6 * magnitude.max()
    strong = np.abs(lines.strengths) > 1

    def best(chosen: Reals, centre_hz: float, range_hz: float) -> float:
        # A harmonic mean asks for every line, so that one huge foreign line cannot win.
        moves_hz = np.arange(-range_hz, range_hz + _STEP_HZ, _STEP_HZ)
        heights = np.interp((centre_hz + moves_hz)[:, None] + chosen, hz, magnitude)
        score = 1 / np.mean(1 / (heights + floor), axis=1) / (1 + (moves_hz / range_hz) ** 2)
        return centre_hz + float(moves_hz[score.argmax()])

    common_hz = best(lines.hz[strong], 0.0, CARRIER_RANGE_HZ)
    shifts_hz = np.where(lines.shares.any(axis=0), common_hz, 0.0)
    for spin in np.flatnonzero(lines.shares.any(axis=0)):
        own = strong & (lines.shares[:, spin] > 0.75)
        if own.any():
            # A spin must not take the lines of its neighbour.
            others = lines.hz[strong & ~own]
            gap_hz = np.abs(lines.hz[own, None] - others).min(initial=np.inf)
            range_hz = float(np.clip(gap_hz / 2, _STEP_HZ, SPIN_RANGE_HZ))
            shifts_hz[spin] = best(lines.hz[own], common_hz, range_hz)
    return shifts_hz


@dataclass(frozen=True)
class Match:
    """The receiver under which expected amplitudes best explain some recordings."""

    gain: complex
    delay_s: float
    explained: float
    """The norm of the signal that is explained, in standard deviations of the noise, or less."""


def match_receiver(
    recordings: Sequence[Recording],
    amplitudes: Sequence[Samples],
    lines: Transitions,
    spread_s: float,
) -> Match:
    """Delays repeat where there are few multiplets: of those that fit, the shortest is taken."""
    overlaps, norm = np.zeros(len(lines.hz), dtype=complex), 1e-300
    for recording, expected in zip(recordings, amplitudes, strict=True):
        windows = windows_round(lines, recording.clock, _BROADENING_HZ)
        shapes = windows.flatten(windows.shapes(lines.poles, 0.0)[0])
        overlaps += expected.conj() * (shapes.conj().T @ windows.spectrum(recording.samples))
        norm += float(np.sum(np.abs(shapes @ expected) ** 2))
    spreads = np.linspace(-8, 8, 801)
    sums = np.exp(-2j * np.pi * np.outer(spreads * spread_s, lines.hz)) @ overlaps
    best = np.argmax(np.abs(sums) * (1 - 0.002 * spreads**2))
    noise = max(recording.noise for recording in recordings) + 1e-300
    explained = float(abs(sums[best]) / np.sqrt(norm) / noise)
    return Match(complex(sums[best] / norm), float(spreads[best] * spread_s), explained)
