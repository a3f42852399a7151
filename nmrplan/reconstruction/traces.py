"""A spectrum and its fit as a spectroscopist would look at them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from nmrplan.reconstruction.calibration.fit import Fit
from nmrplan.reconstruction.calibration.model import Model
from nmrplan.reconstruction.recordings import Clock
from nmrplan.reconstruction.windows import Windows, windows_round
from nmrplan.spins.dynamics import Matrix, Reals

_WANTED_BINS = 1200
_MOST_FILL = 4


@dataclass(frozen=True)
class Trace:
    """Real parts in the windows: phased, without baseline, and broadened so as not to ring."""

    hz: Reals
    parts: tuple[slice, ...]
    data: Reals
    fit: Reals


def tracer(model: Model) -> Callable[[Fit], Trace]:
    """Spectra of one nucleus share their line shapes."""

    @cache
    def view(nucleus: str, clock: Clock) -> tuple[Windows, Matrix]:
        lines = model.lines[nucleus]
        fill = min(_MOST_FILL, 1 + _WANTED_BINS // len(windows_round(lines, clock).bins))
        broadening_hz = max(0.0, 1.2 / clock.time_s - lines.rates.min() / np.pi)
        windows = windows_round(lines, clock, broadening_hz, fill)
        return windows, model.shapes(nucleus, windows)[0]

    def trace(fit: Fit) -> Trace:
        nucleus, clock = fit.recording.experiment.nucleus, fit.recording.clock
        (windows, shapes), (gain, delay_s) = view(nucleus, clock), model.receiver(nucleus)
        fitted = shapes @ fit.amplitudes
        residual = windows.flatten(windows.spectrum(fit.recording.samples) - fitted)
        phase = np.exp(-2j * np.pi * windows.hz * (clock.start_s + delay_s)) / gain
        return Trace(
            windows.hz, windows.parts, (phase * (fitted + residual)).real, (phase * fitted).real
        )

    return trace
