"""Units of optimal-control work. Each holds all that its result depends on, and can be pickled."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nmrplan.inputs.profile import Limits
from nmrplan.pulses.circuit import Goal, Layer
from nmrplan.pulses.evolve import propagator
from nmrplan.pulses.grape import Problem, bandwidth_hz, shaped_pulse, sines
from nmrplan.pulses.hard import between_gaps
from nmrplan.pulses.sequence import Burst, Steps
from nmrplan.spins.dynamics import gate_fidelity
from nmrplan.spins.system import SpinSystem

MAX_WHOLE_SPINS = 5
"""Up to this size the optimiser sees the whole molecule; beyond it, every coupled pair."""
_LAYER_ERROR = 2e-4
_GOOD_ERROR, _POOR_ERROR = 6e-4, 2e-3
_TRAIN_ERROR = 2e-3
_STRETCHES = (1.0, 1.5, 2.25, 3.4)
# Where the console allows, steps are this fine, so that the field changes little between them.
_STEPS_IN_A_CYCLE, _FEWEST_STEPS = 12, 320

Check = Callable[[], None]


@dataclass(frozen=True)
class Bench:
    """The sample and the hardware that shapes are designed for."""

    system: SpinSystem
    max_nutation_hz: tuple[float, ...]
    """For each nucleus of the system."""
    limits: Limits
    resolution_hz: float

    def ceilings_hz(self, duration_s: float) -> list[float]:
        """No more power than the bandwidth can use."""
        band_hz = max(bandwidth_hz(self.system, n, duration_s) for n in self.system.nuclei)
        return [min(hz, band_hz) for hz in self.max_nutation_hz]

    def timing(self, stretch: float) -> tuple[int, float]:
        """The number of steps and the duration of a shape, within the console's limits."""
        limits = self.limits
        grid_s, longest_s = limits.time_grid_ns * 1e-9, limits.max_shape_ms * 1e-3
        natural_s = max(self.system.selective_s(self.resolution_hz), 5 / min(self.max_nutation_hz))
        wanted_s = min(stretch * natural_s, longest_s)
        band_hz = max(bandwidth_hz(self.system, n, wanted_s) for n in self.system.nuclei)
        step_s = max(
            min(1 / (_STEPS_IN_A_CYCLE * band_hz), wanted_s / _FEWEST_STEPS),
            limits.min_shape_step_us * 1e-6,
            wanted_s / limits.max_shape_points,
        )
        step_s = math.ceil(step_s / grid_s - 1e-6) * grid_s
        points = max(2, math.floor(wanted_s / step_s))
        return points, limits.on_grid(points * step_s)


@dataclass(frozen=True)
class LayerOrder:
    """One shaped burst, with its two gaps, that performs a layer."""

    bench: Bench
    target: Layer

    def _stages(self, duration_s: float) -> list[list[tuple[int, ...]]]:
        """Ever larger subsystems. Lone spins come first: that finds the basin cheaply."""
        system = self.bench.system
        spins = range(len(system))
        singles: list[tuple[int, ...]] = [(k,) for k in spins]
        pairs: list[tuple[int, ...]] = [
            (a, b)
            for a, b in combinations(spins, 2)
            if abs(system.couplings_hz[a][b]) * duration_s > 2e-3
        ]
        pairs += [(k - 1 if k else 1, k) for k in spins if not any(k in pair for pair in pairs)]
        if len(system) < MAX_WHOLE_SPINS:
            return [singles, [tuple(spins)]]
        return (
            [singles, pairs, [tuple(spins)]] if len(system) == MAX_WHOLE_SPINS else [singles, pairs]
        )

    def _attempt(self, stretch: float, check: Check) -> tuple[float, Steps]:
        system, limits = self.bench.system, self.bench.limits
        points, duration_s = self.bench.timing(stretch)
        ceilings_hz = self.bench.ceilings_hz(duration_s)
        noise = np.random.default_rng(points).normal(size=(len(ceilings_hz), 8, 2)) @ [1, 1j]
        fields = 0.03 * np.array(ceilings_hz)[:, None] * (noise @ sines(points, 8))
        pulses = (
            shaped_pulse(n, duration_s, f) for n, f in zip(system.nuclei, fields, strict=True)
        )
        steps = between_gaps(Burst(tuple(pulses)), limits.gap_s)
        for stage, groups in enumerate(self._stages(duration_s)):
            targets = {group: self.target.unitary(group) for group in groups}
            problem = Problem(system, steps, targets, ceilings_hz, limits.rf_spread_percent / 100)
            goal = _LAYER_ERROR * math.sqrt(len(groups)) if stage else 0.01
            steps = problem.minimise(goal, 150 if stage else 30, check)
        return problem.point.error / math.sqrt(len(groups)), steps

    def run(self, check: Check = lambda: None) -> Steps:
        """Try longer shapes until more length would cost more in relaxation than it could gain."""
        t2_s = min(spin.t2_s for spin in self.bench.system.spins)
        attempts = []
        for stretch in _STRETCHES:
            attempts.append(self._attempt(stretch, check))
            duration_s = self.bench.timing(stretch)[1]
            enough = min(max(_GOOD_ERROR, 0.1 * duration_s / t2_s), _POOR_ERROR)
            if attempts[-1][0] <= enough or duration_s > 0.95e-3 * self.bench.limits.max_shape_ms:
                break
        return min(attempts, key=lambda attempt: attempt[0])[1]


@dataclass(frozen=True)
class TrainOrder:
    """Adjust all shapes of a long sequence together, for errors that no single layer sees.

    The chief one is the flip-flop term of strongly coupled spins during the waits.
    """

    bench: Bench
    target: Goal
    steps: Steps

    def run(self, check: Check = lambda: None) -> Steps:
        system, limits = self.bench.system, self.bench.limits
        shapes = [s for s in self.steps if isinstance(s, Burst) and s.pulses[0].shape is not None]
        ceilings_hz = self.bench.ceilings_hz(min(burst.duration_s for burst in shapes))
        targets = {tuple(range(len(system))): self.target.unitary()}
        problem = Problem(system, self.steps, targets, ceilings_hz, limits.rf_spread_percent / 100)
        return problem.minimise(_TRAIN_ERROR, 25, check)


Order = LayerOrder | TrainOrder


def order_fidelity(order: Order, steps: Steps) -> float:
    """By the exact propagator of the whole molecule, which the optimiser does not use."""
    return gate_fidelity(order.target.unitary(), propagator(order.bench.system, steps))
