"""The parameters that the references determine, and their places in one vector."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from nmrplan.reconstruction.calibration.envelope import Spline
from nmrplan.spins.dynamics import Reals
from nmrplan.spins.system import SpinSystem

LOG_GAIN, PHASE, DELAY = range(3)
"""Of a receiver: radians, and seconds beyond the data's own dead time."""
OWN_GAIN, OWN_PHASE, OWN_SHIFT, OWN_RATE = range(4)
"""Of one experiment: a logarithm, radians, Hz, and a further rate of decay."""

Key = str | tuple[str, str | int]


@dataclass(frozen=True)
class Layout:
    """`layout["offset"]` or `layout["receiver", "1H"]` is a slice. `_sizes` lists them."""

    planned: SpinSystem
    nuclei: tuple[str, ...]
    """Those that are detected."""
    references: Mapping[int, str]
    """The nucleus of each experiment that is fitted."""
    progress: Mapping[int, float]
    """When each experiment ran, from 0 to 1 among those of its nucleus."""
    trend_terms: int
    splines: Mapping[str, Spline] = field(default_factory=dict)
    lines: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """The labels of the lines that have a width of their own."""
    foreign: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The amplitude that each foreign line had in the references."""

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.planned)), 2))

    def _sizes(self) -> dict[Key, int]:
        spins, channels = len(self.planned), len(self.planned.nuclei)
        sizes: dict[Key, int] = {
            "offset": spins,  # Hz
            "coupling": len(self.pairs),  # Hz
            "rf_scale": channels,  # the mean RF field over the nominal one
            "rf_spread": channels,  # its standard deviation, against the mean
            "relaxation": 1,  # during pulses, in units of its uncertainty
            "decay": spins,  # the logarithm of a rate
            "polarisation": spins,  # in the references, against the mean of the nucleus
            "field": len(self.nuclei),  # at each nucleus's first reference, in Hz of 1H
        }
        for nucleus in self.nuclei:
            sizes |= {
                ("receiver", nucleus): 3,
                ("trend", nucleus): 2 * self.trend_terms,  # of the gain, then of the phase
                ("readout_gain", nucleus): 1,  # a logarithm, against the references
                ("image", nucleus): 2,  # of the quadrature: real and imaginary
                ("envelope", nucleus): 2 * self.splines[nucleus].size if self.splines else 0,
                ("widths", nucleus): len(self.lines.get(nucleus, ())),  # a further rate
                ("foreign", nucleus): 2 * len(self.foreign.get(nucleus, ())),  # Hz, log rate, ...
            }
        return sizes | {("own", expno): 4 for expno in self.references}

    @cached_property
    def places(self) -> dict[Key, slice]:
        sizes = self._sizes()
        ends = np.cumsum(list(sizes.values())).tolist()
        return {key: slice(end - sizes[key], end) for key, end in zip(sizes, ends, strict=True)}

    def __getitem__(self, key: Key) -> slice:
        return self.places[key]

    def __len__(self) -> int:
        return int(next(reversed(self.places.values())).stop)

    @property
    def settings(self) -> slice:
        """The parameters on which a pulse depends."""
        return slice(0, self["relaxation"].stop)

    @cached_property
    def seen(self) -> Reals:
        """One for each spin that is detected, and zero for the others."""
        return np.array([float(spin.nucleus in self.nuclei) for spin in self.planned.spins])

    def trend(self, expno: int) -> Reals:
        """The terms of a slow drift: a straight line, and the modes of a random walk about it."""
        progress, orders = self.progress[expno], np.pi * np.arange(1, self.trend_terms)
        return np.append(progress, np.sqrt(2) * np.sin(orders * progress) / orders)

    def as_planned(self) -> Reals:
        values, planned = np.zeros(len(self)), self.planned
        values[self["offset"]] = [spin.offset_hz for spin in planned.spins]
        values[self["coupling"]] = [planned.couplings_hz[a][b] for a, b in self.pairs]
        values[self["rf_scale"]] = 1.0
        values[self["decay"]] = -np.log([spin.t2_s for spin in planned.spins])
        return values
