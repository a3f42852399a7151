"""One readout's spectrum as linear equations, about a guess of the state and of its own drift."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from nmrplan.pulses.sequence import duration_s
from nmrplan.reconstruction.calibration.drift import expected_shift_hz
from nmrplan.reconstruction.calibration.jumps import find_jump
from nmrplan.reconstruction.calibration.layout import OWN_SHIFT
from nmrplan.reconstruction.calibration.model import Model
from nmrplan.reconstruction.calibration.pulse_settings import PulseSettings
from nmrplan.reconstruction.calibration.readout import Readout
from nmrplan.reconstruction.calibration.spectrum import Prediction, Spectrum, observe
from nmrplan.reconstruction.recordings import Recording
from nmrplan.reconstruction.windows import real_rows, squares
from nmrplan.spins.basis import Indices
from nmrplan.spins.dynamics import Matrix, Reals, Samples

# A drift that turns a spin by less than this during the readout is followed to first order.
_LINEAR_TURN_RAD = 0.1
_RELAXATION_ERROR, _MOST_RELAXATION_ERROR = 0.15, 2e-3
_KEPT_RESPONSE_ELEMENTS = 2**23


@dataclass(frozen=True)
class Response:
    """The lines' amplitudes are `linear` @ the unknown Paulis + `constant`."""

    shift_hz: float
    linear: Matrix
    constant: Samples


@dataclass
class Responses:
    """Preparations share their readouts."""

    model: Model
    unknowns: Indices
    _kept: dict[tuple[Readout, float], Response] = field(default_factory=dict)

    def of(self, readout: Readout, shift_hz: float) -> Response:
        pulses = PulseSettings(self.model, readout.nucleus)
        turn_rad = 2 * np.pi * duration_s(readout.steps) * pulses.per_hz.max() + 1e-9
        shift_hz = round(shift_hz * turn_rad / _LINEAR_TURN_RAD) * _LINEAR_TURN_RAD / turn_rad
        if (key := (readout, shift_hz)) not in self._kept:
            if sum(kept.linear.size for kept in self._kept.values()) > _KEPT_RESPONSE_ELEMENTS:
                self._kept.clear()
            conditions = pulses.conditions(pulses.at(shift_hz))
            lines = self.model.lines[readout.nucleus]
            self._kept[key] = Response(
                shift_hz, *readout.response(conditions, lines, self.unknowns)
            )
        return self._kept[key]


@dataclass(frozen=True)
class Rows:
    """Real equations: `values` = `lines` @ amplitudes + `others` @ (calibration errors, own)."""

    lines: Reals
    others: Reals
    values: Reals


class Measurement:
    def __init__(
        self, responses: Responses, recording: Recording, readout: Readout, floor: float
    ) -> None:
        self.model = model = responses.model
        self.readout, self.pulses = readout, PulseSettings(model, readout.nucleus)
        expected_hz = expected_shift_hz(model, readout.nucleus, recording.experiment.expno)
        jump_hz = find_jump(model, recording, expected_hz)
        self.jumped = jump_hz is not None
        self.expected = np.zeros(4)
        """Its own parameters, before the fit."""
        self.expected[OWN_SHIFT] = shift_hz = expected_hz if jump_hz is None else jump_hz
        windows = model.windows(readout.nucleus, recording.clock)
        self.peak = model.thermal_peak(readout.nucleus, windows)
        spectrum = observe(recording, windows, shift_hz, floor * self.peak)
        # Relaxation is played at a few points of a shape only.
        system = self.pulses.conditions(self.pulses.at(0.0)).system
        floor += (
            min(_RELAXATION_ERROR * readout.decay(system), _MOST_RELAXATION_ERROR) * readout.shaped
        )
        self.prediction = Prediction(model, spectrum, self.expected)
        tallest = np.abs(self.prediction.cleared(self.prediction.data)).max()
        least = max(spectrum.floor, floor * tallest)
        self.spectrum: Spectrum = replace(spectrum, floor=least, noise=least)
        self.response, self._unknowns = responses.of(readout, shift_hz), responses.unknowns
        self.design = real_rows(self.response.linear)
        self._along = np.zeros((len(self.design) // 2, len(self.pulses.per_hz)), dtype=complex)
        self.prediction = Prediction(model, self.spectrum, self.expected)

    def play(self, state: Matrix, wanted: Reals) -> None:
        """Find how the amplitudes of this state follow the `wanted` settings of the pulses."""
        slopes = self.pulses.slopes(self.readout, self.pulses.at(0.0), state, wanted)
        lines = self.model.lines[self.readout.nucleus]
        self._along = lines.amplitudes(slopes).T @ self.pulses.directions

    def fixed_amplitudes(self, own: Reals) -> Samples:
        """What the unknowns leave out: recovery, and the drift since the pulses were played."""
        moved_hz = own[OWN_SHIFT] - self.response.shift_hz
        return np.asarray(self.response.constant + self._along @ self.pulses.per_hz * moved_hz)

    def rows(self, amplitudes: Samples, own: Reals, spread: Reals, wander: Reals) -> Rows:
        """The errors of the calibration are in units of `spread`, and its own ones of `wander`."""
        if not np.array_equal(own, self.prediction.own):
            self.prediction = Prediction(self.model, self.spectrum, own)
        prediction = self.prediction
        moves = np.zeros((len(amplitudes), len(spread) + 4), dtype=complex)
        moves[:, :-4] = self._along @ self.pulses.matrix
        moves[:, OWN_SHIFT - 4] = self._along @ self.pulses.per_hz
        slopes = prediction.slopes(amplitudes, moves)
        used = np.flatnonzero(slopes[:, :-4].any(axis=0))
        values = prediction.residual(self.fixed_amplitudes(own))
        values += slopes[:, -4:] @ (own - self.expected)
        shapes = prediction.cleared(prediction.shapes)
        return Rows(
            np.hstack([real_rows(shapes), real_rows(1j * shapes)]),
            np.hstack(
                [real_rows(slopes[:, used]) @ spread[used], real_rows(slopes[:, -4:]) * wander]
            ),
            real_rows(values),
        )

    @cached_property
    def lossless_design(self) -> Reals:
        unitary = self.readout.unitary(self.pulses.conditions(self.pulses.at(0.0)))
        return real_rows(self.model.lines[self.readout.nucleus].response(unitary, self._unknowns))

    @property
    def signal(self) -> float:
        """The squares of the spectrum, less foreign lines."""
        return squares(self.prediction.cleared(self.prediction.data))

    @property
    def powers(self) -> Reals:
        """The squares of the real and imaginary amplitudes, summed over all Paulis."""
        lines = self.model.lines[self.readout.nucleus]
        return np.tile(lines.strengths**2 * len(lines.bras) / 2, 2)


@dataclass(frozen=True)
class Leak:
    """The Paulis that are not among the unknowns, as noise in one spectrum."""

    root: Reals
    """Of the covariance of the spectrum, lower triangular."""
    between: Reals
    """The covariance of the amplitudes with the spectrum."""

    @staticmethod
    def of(measurement: Measurement, rows: Rows, noise: float, size: float) -> "Leak":
        # Over all Paulis the lines are orthogonal, so the sum over the rest needs no list of them.
        design, lines, powers = measurement.lossless_design, rows.lines, measurement.powers
        between = size**2 * (powers[:, None] * lines.T - design @ (lines @ design).T)
        covariance = lines @ between
        least = noise**2 + 1e-11 * size**2 * np.max(lines**2 @ powers)
        return Leak(cholesky(covariance + least * np.eye(len(lines)), lower=True), between)

    def scale(self, values: Reals) -> Reals:
        return np.asarray(solve_triangular(self.root, values, lower=True, check_finite=False))

    def amplitudes(self, residual: Reals) -> Reals:
        back = solve_triangular(self.root, self.scale(residual), lower=True, trans="T")
        return np.asarray(self.between @ back)
