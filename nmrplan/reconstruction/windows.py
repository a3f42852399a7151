"""The parts of a spectrum that hold our lines, and the exact shape of a line in them.

A spectrum is the unitary Fourier transform of the samples, so its noise is that of the samples.
A low polynomial in each window takes up the baseline and the tails of foreign lines.
"""

from dataclasses import dataclass

import numpy as np

from nmrplan.reconstruction.recordings import Clock
from nmrplan.spins.basis import Indices
from nmrplan.spins.dynamics import Matrix, Reals, Samples
from nmrplan.spins.transitions import Transitions

_MARGINS_HZ = (10.0, 500.0)
_MARGIN_WIDTHS = 8
_MARGIN_BINS = 12


@dataclass(frozen=True)
class Windows:
    clock: Clock
    broadening_hz: float
    length: int
    """Of the transform. Beyond the clock's points, the samples are filled up with zeros."""
    bins: Indices
    """Of all windows, by rising frequency, counted from the carrier."""
    parts: tuple[slice, ...]
    """Each window's place in `bins`."""
    baselines: tuple[Reals, ...]
    """For each window, orthonormal polynomials."""

    @property
    def hz(self) -> Reals:
        return np.asarray(self.bins * self.clock.sweep_hz / self.length)

    @property
    def freedom(self) -> int:
        """How many real numbers a spectrum has once its baseline is out."""
        return 2 * (len(self.bins) - sum(baseline.shape[1] for baseline in self.baselines))

    def spectrum(self, samples: Samples) -> Samples:
        times_s = np.arange(self.clock.points) / self.clock.sweep_hz
        damped = samples[: self.clock.points] * np.exp(-np.pi * self.broadening_hz * times_s)
        return np.asarray(np.fft.fft(damped, self.length)[self.bins] / np.sqrt(self.clock.points))

    def flatten(self, spectra: Matrix) -> Matrix:
        """A spectrum, or one in each column, without what a baseline could explain."""
        pieces = zip(self.parts, self.baselines, strict=True)
        return np.concatenate([spectra[part] - b @ (b.T @ spectra[part]) for part, b in pieces])

    def shapes(self, poles: Samples, delay_s: float) -> tuple[Matrix, Matrix]:
        """The spectrum of exp(pole × t) for each pole (columns), and its change with the pole.

        The samples were taken `delay_s` later than the clock says. The sum is a geometric series.
        """
        points, dwell_s = self.clock.points, 1 / self.clock.sweep_hz
        turns = -(2j * np.pi * self.hz + np.pi * self.broadening_hz) * dwell_s
        step = np.outer(np.exp(turns), np.exp(poles * dwell_s))
        last = np.outer(np.exp(turns * points), np.exp(poles * dwell_s * points))
        inverse = 1 / (1 - step)
        series = (1 - last) * inverse
        start_s = self.clock.start_s + delay_s
        first = np.exp(poles * start_s) / np.sqrt(points)
        change = start_s * series + dwell_s * (step * series - points * last) * inverse
        return first * series, first * change


def windows_round(
    lines: Transitions, clock: Clock, broadening_hz: float = 0.0, fill: int = 1
) -> Windows:
    """The noise of the bins is independent only without broadening and zero filling."""
    length, hz = fill * clock.points, lines.hz[lines.visible]
    bin_hz, widest_hz = clock.sweep_hz / length, lines.rates[lines.visible].max() / np.pi
    tails_hz = np.clip(_MARGIN_WIDTHS * widest_hz, *_MARGINS_HZ)
    margin_hz = max(tails_hz, _MARGIN_BINS / clock.time_s)
    margin, centres = round((margin_hz + broadening_hz) / bin_hz), np.rint(hz / bin_hz).astype(int)
    bins = np.unique(np.unique(centres)[:, None] + np.arange(-margin, margin + 1))
    bins = bins[np.abs(bins) < length / 2]
    groups = np.split(bins, np.flatnonzero(np.diff(bins) > 1) + 1)
    # A constant offset of the receiver falls into the bin at the carrier, and into no other.
    if fill == 1 and np.abs(centres).min() > 3:
        groups = [group[group != 0] for group in groups]
    ends = np.cumsum([len(group) for group in groups])
    baselines = []
    for group in groups:
        across = (group - group.mean()) / (len(group) / 2)
        degree = 2 + len(group) // (4 * margin)
        baselines.append(np.linalg.qr(np.polynomial.legendre.legvander(across, degree))[0])
    parts = (slice(end - len(group), end) for group, end in zip(groups, ends, strict=True))
    bins = np.concatenate(groups)
    return Windows(clock, broadening_hz, length, bins, tuple(parts), tuple(baselines))


def real_rows(values: Matrix) -> Reals:
    """Real parts, then imaginary parts."""
    return np.concatenate([values.real, values.imag])


def excess(squares: float, freedom: int, noise: float) -> float:
    """What a sum of squared residuals holds beyond noise: zero, unless that is beyond doubt."""
    expected = freedom * noise**2
    # The estimate of the noise is itself uncertain.
    allowed = expected * (1.2 + 4 * np.sqrt(2 / max(freedom, 1)))
    return squares - expected if squares > allowed else 0.0
