"""Optimal control: improve every shape of a timeline, by damped Gauss-Newton steps.

A shape changes only by sums of sines that vanish at both ends and stay within a bandwidth, and it
passes through a soft limiter. So it is smooth and within the power limit by construction.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nmrplan.inputs.shapes import Shape
from nmrplan.pulses.sequence import Burst, Pulse, Step, Steps
from nmrplan.pulses.shaped.jacobian import Array, Ensemble
from nmrplan.pulses.shaped.recoupling import Recoupling
from nmrplan.spins.dynamics import Matrix
from nmrplan.spins.system import SpinSystem

# Sine terms beyond those that reach the furthest spin.
SPARE_TERMS = 24
_WEIGHTS = np.array([0.2, 0.6, 0.2], dtype=np.float32)  # of low, nominal and high RF power
_PATIENCE = 12


def bandwidth_hz(system: SpinSystem, nucleus: str, duration_s: float) -> float:
    furthest_hz = max(abs(system.spins[k].offset_hz) for k in system.spins_of(nucleus))
    return 1.2 * furthest_hz + SPARE_TERMS / (2 * duration_s)


def sines(points: int, terms: int) -> Array:
    """Orthogonal waveforms as rows, each with a mean square of one half."""
    return np.sin(np.pi * np.outer(np.arange(1, terms + 1), np.arange(points) + 0.5) / points)


def _basis(system: SpinSystem, nucleus: str, points: int, duration_s: float) -> Array:
    """The sines that a shape may use. The spare ones are scaled down, and so used sparingly."""
    terms = math.ceil(2 * duration_s * bandwidth_hz(system, nucleus, duration_s))
    weights = 1 / (1 + (np.maximum(0, np.arange(terms) - (terms - SPARE_TERMS)) / 10) ** 2)
    return np.asarray((weights[:, None] * sines(points, terms))[: points // 2], dtype=np.float32)


def field_hz(pulse: Pulse) -> Array:
    """The x + iy nutation rate in each step of a shaped pulse."""
    assert pulse.shape is not None
    phases = np.radians(np.add(pulse.shape.phases_deg, pulse.phase_deg))
    return np.asarray(pulse.nutation_hz * np.array(pulse.shape.amplitudes) * np.exp(1j * phases))


def shaped_pulse(nucleus: str, duration_s: float, field: Array) -> Pulse:
    """The pulse of a field, with the largest amplitude as full scale."""
    peak_hz = float(np.abs(field).max())
    amplitudes, phases = (
        (np.abs(field) / peak_hz).round(6),
        np.angle(field, deg=True).round(3) % 360,
    )
    return Pulse(
        nucleus, duration_s, peak_hz, 0.0, Shape(tuple(amplitudes.tolist()), tuple(phases.tolist()))
    )


@dataclass(frozen=True)
class _Shape:
    """A shaped burst, with the fixed propagator that leads up to it."""

    index: int
    lead: Array
    step_s: float
    ceilings_hz: Array
    bases: list[Array]

    def fields_hz(self, drive: Array) -> Array:
        return np.asarray(self.ceilings_hz * drive / np.sqrt(1 + np.abs(drive) ** 2))

    def changes(self, drive: Array) -> Array:
        """The derivative of the fields along the drive's real and imaginary parts."""
        room = 1 + np.abs(drive) ** 2
        parts = [1 - drive * drive.real / room, 1j - drive * drive.imag / room]
        return np.stack([self.ceilings_hz * part / np.sqrt(room) for part in parts], axis=1)


@dataclass(frozen=True)
class _Point:
    drives: list[Array]
    histories: list[Array]
    residual: Array
    error: float


class Optimiser:
    """Bring each subsystem to its target. Shaped bursts hold a pulse for every nucleus, in order.

    The error is about the infidelity, summed over subsystems and averaged over the RF spread.
    """

    def __init__(
        self,
        system: SpinSystem,
        steps: Steps,
        targets: dict[tuple[int, ...], Matrix],
        ceilings_hz: Sequence[float],
        rf_spread: float,
        recoupling: Recoupling | None = None,
    ) -> None:
        """`recoupling` adds its error, for steps that hold one shape."""
        self._recoupling = recoupling
        self._steps, self._nuclei = steps, system.nuclei
        self._ensemble = Ensemble(system, list(targets), (1 - rf_spread, 1, 1 + rf_spread))
        self._targets = np.array(list(targets.values()), dtype=np.complex64)
        self._weights = np.sqrt(_WEIGHTS / self._ensemble.size)[:, None, None]
        self._shapes, drives = [], []
        ceilings = np.array(ceilings_hz)[:, None]
        fixed: list[Step] = []
        for index, step in enumerate(steps):
            if not isinstance(step, Burst) or step.pulses[0].shape is None:
                fixed.append(step)
                continue
            fields = np.array([field_hz(pulse) for pulse in step.pulses]) / ceilings
            drives.append(fields / np.sqrt(np.maximum(1 - np.abs(fields) ** 2, 1e-4)))
            points, duration_s = fields.shape[1], step.duration_s
            bases = [_basis(system, nucleus, points, duration_s) for nucleus in self._nuclei]
            lead = self._ensemble.fixed(tuple(fixed))
            self._shapes.append(_Shape(index, lead, duration_s / points, ceilings, bases))
            fixed = []
        self._tail = self._ensemble.fixed(tuple(fixed))
        self.point = self.evaluate(drives)

    def evaluate(self, drives: list[Array]) -> _Point:
        unitary = identity = np.eye(self._ensemble.size, dtype=np.complex64)
        histories = []
        for shape, drive in zip(self._shapes, drives, strict=True):
            history, unitary = self._ensemble.play(
                shape.fields_hz(drive), shape.step_s, shape.lead @ unitary
            )
            histories.append(history)
        miss = (self._tail @ unitary).conj().swapaxes(-1, -2) @ self._targets
        miss *= np.exp(-1j * np.angle(np.trace(miss, axis1=-2, axis2=-1)))[..., None, None]
        generator = (miss - miss.conj().swapaxes(-1, -2)) / 2j
        residual = (generator.real + generator.imag).reshape(*miss.shape[:2], -1) * self._weights
        error = (np.abs(miss - identity).reshape(residual.shape) ** 2 * self._weights**2).sum()
        if self._recoupling is None:
            return _Point(drives, histories, residual.ravel(), float(error))
        more = self._recoupling.residual(shape.fields_hz(drive), shape.step_s)
        return _Point(drives, histories, np.append(residual, more), float(error + more @ more))

    def jacobian(self) -> Array:
        """A row for each sine term. Twice its product with the residual is the exact gradient."""
        rows = []
        for shape, drive, history in zip(
            self._shapes, self.point.drives, self.point.histories, strict=True
        ):
            found = self._ensemble.generators(
                shape.fields_hz(drive), shape.step_s, history, shape.changes(drive)
            )
            for basis, channel in zip(shape.bases, found, strict=True):
                terms = basis @ channel.reshape(*channel.shape[:2], -1)
                rows.append(
                    (terms.reshape(-1, *channel.shape[2:]) * self._weights).reshape(
                        2 * len(basis), -1
                    )
                )
        if self._recoupling is None:
            return np.concatenate(rows)
        slopes = self._recoupling.slopes(shape.fields_hz(drive), shape.step_s, shape.changes(drive))
        more = [np.concatenate(b @ channel) for b, channel in zip(shape.bases, slopes, strict=True)]
        return np.hstack([np.concatenate(rows), np.concatenate(more)])

    def moved(self, change: Array) -> list[Array]:
        """The drives after a change of the sine terms."""
        drives, used = [], 0
        for shape, drive in zip(self._shapes, self.point.drives, strict=True):
            drives.append(drive.copy())
            for channel, basis in enumerate(shape.bases):
                x, y = change[used : used + 2 * len(basis)].reshape(2, -1) @ basis
                drives[-1][channel] += x + 1j * y
                used += 2 * len(basis)
        return drives

    def minimise(self, goal: float, iterations: int, check: Callable[[], None]) -> Steps:
        """Iterate until the error is under `goal` or stalls. `check` may raise to give up."""
        damping, errors = 0.0, [self.point.error]
        while errors[-1] > goal and len(errors) <= iterations:
            check()
            jacobian = self.jacobian()
            wide = len(jacobian) > jacobian.shape[1]
            gram = (jacobian.T @ jacobian if wide else jacobian @ jacobian.T).astype(float)
            pull = self.point.residual if wide else jacobian @ self.point.residual
            damping = damping or 0.3 * np.trace(gram) / len(gram)
            for _ in range(12):
                change = -np.linalg.solve(gram + damping * np.eye(len(gram)), pull)
                trial = self.evaluate(self.moved(jacobian @ change if wide else change))
                if trial.error < self.point.error:
                    self.point, damping = trial, damping / 2
                    break
                damping *= 3
            errors.append(self.point.error)
            if len(errors) > _PATIENCE and errors[-1] > 0.93 * errors[-_PATIENCE]:
                break
        steps = list(self._steps)
        for shape, drive in zip(self._shapes, self.point.drives, strict=True):
            fields = zip(self._nuclei, shape.fields_hz(drive), strict=True)
            duration_s = steps[shape.index].duration_s
            steps[shape.index] = Burst(
                tuple(shaped_pulse(n, duration_s, field) for n, field in fields)
            )
        return tuple(steps)
