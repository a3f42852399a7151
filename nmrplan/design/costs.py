"""What an experiment costs, estimated from its gates before any pulse is designed."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from nmrplan.inputs.job import Job
from nmrplan.spins.gates import Gate, Gates

HARD_PERCENT = 0.01
"""The error of a rectangular pulse, for each nucleus that it turns."""
SHAPED_PERCENT = 0.1
TURN_PERCENT = 0.005
"""Added for each spin that a shaped pulse turns."""
_HARD_OFFSET_RATIO = 0.05
_SHORTEST_SHAPE_S = 5e-4


class Segment(NamedTuple):
    """A layer of pulses or a two-spin gate. The error leaves out relaxation."""

    duration_s: float
    error_percent: float


class CostModel:
    """The costs of ideal spins: one for each experiment, whatever its gates."""

    error_budget_percent = math.inf
    """The pulse error that a readout may have and still be verified."""

    def cost(self, nucleus: str, gates: Gates) -> float:
        return 1.0

    def time_s(self, nucleus: str, gates: Gates) -> float:
        return 0.0

    def error_percent(self, gates: Gates) -> float:
        return 0.0

    def gate_s(self, a: int, b: int) -> float:
        """How long the coupling of two spins takes for a zz."""
        return 0.0

    def of_gates(self, nucleus: str, gates: Gates) -> float:
        """What the gates add to the cost of an experiment."""
        return round(self.cost(nucleus, gates) - self.cost(nucleus, ()), 3)


class SampleCosts(CostModel):
    """Seconds of spectrometer time, plus the profile's price of error.

    Each segment is rounded up to a millisecond, which gives the exact solver whole weights.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._layers: dict[Gates, Segment] = {}
        self._t2_s = min(spin.t2_s for spin in job.system.spins)
        self._shape_s = max(job.system.selective_s(job.resolution_hz), _SHORTEST_SHAPE_S)
        self._preparation_s = sum(
            entry.block.file.duration_s if entry.block else self._duration_s(entry.gates)
            for entry in job.preparations
        ) / len(job.preparations)
        self.error_budget_percent = 100 * (1 - job.request.verification.min_fidelity)

    def cost(self, nucleus: str, gates: Gates) -> float:
        scans, price = self._job.acquisitions[nucleus].scans, self._job.profile.costs
        parts = [self._idle_s(nucleus)] + [
            scans * duration_s
            + price.seconds_per_percent_error * (percent + 100 * duration_s / self._t2_s)
            for duration_s, percent in self._segments(gates)
        ]
        return sum(math.ceil(1000 * part - 1e-6) for part in parts) / 1000

    def time_s(self, nucleus: str, gates: Gates) -> float:
        scans = self._job.acquisitions[nucleus].scans
        return self._idle_s(nucleus) + scans * self._duration_s(gates)

    def error_percent(self, gates: Gates) -> float:
        return sum(segment.error_percent for segment in self._segments(gates))

    def gate_s(self, a: int, b: int) -> float:
        # A preparation may name a pair that is not coupled; the compiler refuses it by name.
        return 0.5 / (abs(self._job.system.couplings_hz[a][b]) or math.inf)

    def _idle_s(self, nucleus: str) -> float:
        job, acquisition = self._job, self._job.acquisitions[nucleus]
        scan_s = job.recycle_s + self._preparation_s + acquisition.time_s
        return job.profile.costs.overhead_s + acquisition.scans * scan_s

    def _duration_s(self, gates: Gates) -> float:
        return sum(segment.duration_s for segment in self._segments(gates))

    def _segments(self, gates: Gates) -> Iterator[Segment]:
        for spins, run in groupby(gates, key=lambda gate: len(gate.spins)):
            if spins == 1:
                yield self._layer(tuple(run))
                continue
            for gate in run:
                yield self._zz(*gate.spins)
                if gate.kind == "swap":
                    layer = self._layer(tuple(Gate("rx", (spin,)) for spin in gate.spins))
                    yield from [self._zz(*gate.spins)] * 2 + [layer] * 3

    def _layer(self, gates: Gates) -> Segment:
        """One-spin gates with no two-spin gate between them are played as one pulse."""
        if gates not in self._layers:
            system, profile = self._job.system, self._job.profile
            turns = [[g.name for g in gates if g.spins == (k,)] for k in range(len(system))]
            nuclei = {system.spins[gate.spins[0]].nucleus for gate in gates}
            hard = all(
                turns[k] == turns[system.spins_of(nucleus)[0]]
                and abs(system.spins[k].offset_hz)
                <= _HARD_OFFSET_RATIO * profile.channels[nucleus].nutation_hz
                for nucleus in nuclei
                for k in system.spins_of(nucleus)
            )
            hard_s = 1e-6 * max(profile.channels[nucleus].pulse90_us for nucleus in nuclei)
            self._layers[gates] = (
                Segment(hard_s + 2 * profile.limits.gap_s, HARD_PERCENT * len(nuclei))
                if hard
                else Segment(self._shape_s, SHAPED_PERCENT + TURN_PERCENT * sum(map(bool, turns)))
            )
        return self._layers[gates]

    def _zz(self, a: int, b: int) -> Segment:
        """A delay, and the pulses that refocus the shifts and every other coupling."""
        system = self._job.system
        layers = 2 if len(system) == 2 else 4 if len(system) <= 4 else 6
        flip = max(self._layer((Gate("rx", (spin,)),)) for spin in range(len(system)))
        return Segment(self.gate_s(a, b) + layers * flip.duration_s, layers * flip.error_percent)
