"""One weighted least-squares problem over all the spectra of a preparation.

A spectrum is linear in the Pauli coefficients. Those that no readout at hand was chosen for still
leak into it, through imperfect pulses and overlapping lines. They are nuisance terms, each drawn
from a normal distribution as wide as the coefficients that the spectra show. The errors of the
calibration and each spectrum's drift are solved for too, so that what two readouts both read ties
them together.
"""

from dataclasses import dataclass, replace

import numpy as np

from nmrplan.reconstruction.calibration.drift import wander_of
from nmrplan.reconstruction.calibration.fit import PERFECT_FLOOR, REAL_FLOOR, Calibration
from nmrplan.reconstruction.calibration.model import Model
from nmrplan.reconstruction.calibration.readout import readout_of
from nmrplan.reconstruction.calibration.spectrum import Fit
from nmrplan.reconstruction.estimates import CALIBRATION, Estimate
from nmrplan.reconstruction.measurement import Leak, Measurement, Responses, Rows
from nmrplan.reconstruction.normal_equations import Equations, NormalEquations
from nmrplan.reconstruction.recordings import Recording
from nmrplan.reconstruction.windows import squares
from nmrplan.simulation.playback import Playback
from nmrplan.spins.basis import indices, to_matrix
from nmrplan.spins.dynamics import Reals, Samples

# Up to here every Pauli is an unknown. Beyond, the nuisance terms count as noise in each spectrum.
MAX_JOINT_SPINS = 5
_MOST_PASSES, _PASSES_THAT_PLAY = 12, (0, 2)
_SETTLED_STEP, _SETTLED_WEIGHT = 0.3, 0.15
# A spectrum with next to no signal is judged against this part of its nucleus's strongest.
_WEAKEST_SIGNAL = 0.2
_LEAST_FAULT = 5e-4


@dataclass(frozen=True)
class Solution:
    estimate: Estimate
    fits: tuple[Fit, ...] = ()
    equations: Equations | None = None
    settled: bool = True


def _complex(rows: Reals) -> Samples:
    return np.asarray(rows[: len(rows) // 2] + 1j * rows[len(rows) // 2 :])


class _Iteration:
    """Gauss-Newton, in which a spectrum that disagrees with the rest loses weight."""

    def __init__(self, measured: list[Measurement], spread: Reals, drifts: bool, joint: bool):
        self.measured, self.spread, self.joint = measured, spread, joint
        model = measured[0].model
        self.wander = [wander_of(model, m.readout.nucleus) * drifts for m in measured]
        self.own = [m.expected for m in measured]
        self.amplitudes = [0 * m.response.constant for m in measured]
        self.noises = np.array([m.spectrum.floor for m in measured])
        self.beyond = np.zeros(len(measured))
        self.last_step = self._solution = np.zeros(1)
        self._leaks: dict[int, tuple[float, Leak]] = {}
        seen = sum(m.signal / m.spectrum.floor**2 for m in measured)
        unit = sum(
            np.sum(np.abs(m.prediction.shapes) ** 2 * m.powers[: len(m.powers) // 2])
            * (2 / m.spectrum.floor**2)
            for m in measured
        )
        self.typical = max(float(np.sqrt(seen / unit)), 1e-12)
        """The root mean square of the coefficients that the spectra show."""

    def _leak(self, k: int, rows: Rows) -> Leak:
        if k not in self._leaks or abs(np.log(self._leaks[k][0] / self.noises[k])) > 0.3:
            self._leaks[k] = (
                self.noises[k],
                Leak.of(self.measured[k], rows, self.noises[k], self.typical),
            )
        return self._leaks[k][1]

    def step(self, widths: Reals, reweight: bool) -> tuple[NormalEquations, Reals, bool]:
        """Also whether the spectra that it predicts have stopped moving."""
        equations, every = NormalEquations(widths, self.spread.shape[1], len(self.measured)), []
        for k, m in enumerate(self.measured):
            every.append(
                rows := m.rows(self.amplitudes[k], self.own[k], self.spread, self.wander[k])
            )
            columns = np.column_stack([rows.lines, rows.others, rows.values])
            scaled = columns / self.noises[k] if self.joint else self._leak(k, rows).scale(columns)
            equations.add(k, m.design, scaled)
        solution, moved = equations.solve(), 0.0
        self.last_step, self._solution = solution - self._solution, solution
        for k, (m, rows) in enumerate(zip(self.measured, every, strict=True)):
            others, found = solution[equations.others(k)], m.design @ solution[equations.paulis]
            residual = rows.values - rows.lines @ found - rows.others @ others
            if not self.joint:
                found += (leaked := self._leak(k, rows).amplitudes(residual))
                residual -= rows.lines @ leaked
            self.own[k] = m.expected + self.wander[k] * others[-4:]
            amplitudes = _complex(found) + m.fixed_amplitudes(self.own[k])
            change = m.prediction.shapes @ (amplitudes - self.amplitudes[k])
            moved = max(moved, np.sqrt(squares(change) / len(amplitudes)) / self.noises[k])
            self.amplitudes[k], self.beyond[k] = (
                amplitudes,
                m.spectrum.beyond_noise(squares(residual)),
            )
        floors = np.array([m.spectrum.floor for m in self.measured])
        counts = np.array(
            [2 * len(m.model.lines[m.readout.nucleus].visible) for m in self.measured]
        )
        before, after = self.noises, np.sqrt(floors**2 + self.beyond / counts)
        self.noises = after if reweight else before
        steady = np.abs(np.log(after / before)).max() < _SETTLED_WEIGHT
        return equations, solution, bool(moved < _SETTLED_STEP and steady)

    def misfits(self) -> list[float]:
        signals, found = [(m.readout.nucleus, m.signal) for m in self.measured], []
        for m, (nucleus, signal), beyond in zip(self.measured, signals, self.beyond, strict=True):
            strongest = max(other for own, other in signals if own == nucleus)
            least = max(_WEAKEST_SIGNAL**2 * strongest, (_WEAKEST_SIGNAL**2 * m.peak) ** 2)
            found.append(min(1.0, float(np.sqrt(beyond / max(signal, least)))))
        return found


class Solver:
    """For the preparations of one queue."""

    def __init__(self, playback: Playback, calibration: Calibration) -> None:
        self._playback, self._calibration = playback, calibration
        self._targets, self._spins = tuple(playback.manifest.targets), len(playback.manifest.spins)
        self._responses: Responses | None = None

    def _iterate(
        self, measured: list[Measurement], wanted: int, spread: Reals, drifts: bool
    ) -> tuple[_Iteration, NormalEquations, Reals, bool]:
        assert self._responses is not None
        unknowns, model = self._responses.unknowns, self._calibration.model
        iteration = _Iteration(measured, spread, drifts, self._spins <= MAX_JOINT_SPINS)
        widths = np.full(len(unknowns), iteration.typical)
        widths[:wanted] = 100 * max(1.0, 10 * iteration.typical)
        for number in range(_MOST_PASSES):
            equations, solution, settled = iteration.step(widths, reweight=number > 0)
            if settled and number > 0:
                break
            if number in _PASSES_THAT_PLAY:
                state = to_matrix(unknowns, solution[equations.paulis], self._spins)
                for m in measured:
                    m.play(state, spread[model.layout.settings].any(axis=1).astype(float))
        return iteration, equations, solution, settled

    def solve(self, name: str, recordings: list[Recording]) -> Solution:
        """The targets of the preparation `name`, from those of its readouts that can be used."""
        calibration, targets = self._calibration, self._targets
        # Pulse errors let a spectrum depend on any Pauli, but too weakly to be trusted for one.
        read = set().union(*(recording.experiment.reads for recording in recordings))
        rows = np.flatnonzero([target in read for target in targets])
        values = np.full(len(targets), np.nan)
        if not len(rows):
            return Solution(Estimate(name, targets, values, {}))
        wanted, joint = indices(targets)[rows], self._spins <= MAX_JOINT_SPINS
        unknowns = np.append(
            wanted, np.setdiff1d(np.arange(1, 4**self._spins if joint else 1), wanted)
        )
        if self._responses is None or not np.array_equal(self._responses.unknowns, unknowns):
            self._responses = Responses(calibration.model, unknowns)
        floor = REAL_FLOOR if calibration.model.envelopes else PERFECT_FLOOR
        measured = [
            Measurement(self._responses, r, readout_of(self._playback, r.experiment), floor)
            for r in recordings
        ]

        # Where the references were perfect, so are the readouts until they show a fault.
        spread, wider = calibration.spread, calibration.wider_spread
        if wider is not None:  # their columns are different errors
            spread, wider = np.hstack([spread, 0 * wider]), np.hstack([0 * spread, wider])
        iteration, equations, solution, settled = self._iterate(
            measured, len(rows), spread, wider is None
        )
        faulty = max(iteration.misfits()) > _LEAST_FAULT or any(m.jumped for m in measured)
        if wider is not None and faulty:
            spread = wider
            iteration, equations, solution, settled = self._iterate(
                measured, len(rows), spread, True
            )

        sources = {}
        for source, part in zip((name, CALIBRATION), equations.spreads(len(rows)), strict=True):
            sources[source] = np.zeros((len(targets), part.shape[1]))
            sources[source][rows] = part
        if not settled:
            step = np.zeros((len(targets), 1))
            step[rows, 0] = iteration.last_step[: len(rows)]
            sources[name] = np.hstack([sources[name], step])
        values[rows] = solution[: len(rows)]
        estimate = Estimate(name, targets, values, sources)
        values = np.where(estimate.errors > max(1.0, 10 * iteration.typical), np.nan, values)
        model = calibration.model
        change = spread @ solution[equations.errors]
        change[: model.layout["coupling"].stop] = 0.0  # so that the lines keep their order
        model = Model(model.layout, model.values + change)
        fits = zip(
            recordings, iteration.own, iteration.amplitudes, iteration.misfits(), strict=True
        )
        return Solution(
            replace(estimate, values=values),
            tuple(Fit(r, model, own, found, misfit) for r, own, found, misfit in fits),
            equations.without_priors(unknowns) if joint else None,
            settled,
        )
