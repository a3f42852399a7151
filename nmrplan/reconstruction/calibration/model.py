"""What the references determine: the Hamiltonian, the line widths and each nucleus's receiver."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from nmrplan.reconstruction.windows import Windows
from nmrplan.spins.dynamics import Matrix, Reals, Samples
from nmrplan.spins.system import SpinSystem
from nmrplan.spins.transitions import Transitions, transitions

LOG_GAIN, PHASE, DELAY = range(3)
_RATES = (1e-3, 1e4)


@dataclass(frozen=True)
class Layout:
    """The order of the parameters.

    First each spin's offset and each pair's coupling in Hz, then the logarithm of each spin's rate
    of decay. Then for each detected nucleus the logarithm of its gain, its zero-order phase in
    radians, and its first-order phase as a delay in seconds beyond the data's own dead time.
    """

    planned: SpinSystem
    nuclei: tuple[str, ...]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.planned)), 2))

    @property
    def hamiltonian(self) -> slice:
        return slice(0, len(self.planned) + len(self.pairs))

    @property
    def decays(self) -> slice:
        return slice(self.hamiltonian.stop, self.hamiltonian.stop + len(self.planned))

    def receiver(self, nucleus: str) -> slice:
        start = self.decays.stop + 3 * self.nuclei.index(nucleus)
        return slice(start, start + 3)

    def as_planned(self) -> Reals:
        spins = self.planned.spins
        offsets_hz = [spin.offset_hz for spin in spins]
        couplings_hz = [self.planned.couplings_hz[a][b] for a, b in self.pairs]
        decays = -np.log([spin.t2_s for spin in spins])
        return np.concatenate([offsets_hz, couplings_hz, decays, np.zeros(3 * len(self.nuclei))])


@dataclass(frozen=True)
class Model:
    layout: Layout
    values: Reals

    @cached_property
    def system(self) -> SpinSystem:
        """Its `t2_s` is the decay of the FID, inhomogeneity included."""
        planned, size = self.layout.planned, len(self.layout.planned)
        rates = np.exp(np.clip(self.values[self.layout.decays], *np.log(_RATES)))
        spins = tuple(
            replace(spin, offset_hz=float(hz), t2_s=float(1 / rate))
            for spin, hz, rate in zip(planned.spins, self.values, rates, strict=False)
        )
        couplings = np.zeros((size, size))
        couplings[np.triu_indices(size, 1)] = self.values[size : self.layout.hamiltonian.stop]
        rows = tuple(map(tuple, (couplings + couplings.T).tolist()))
        return replace(planned, spins=spins, couplings_hz=rows)

    @cached_property
    def lines(self) -> dict[str, Transitions]:
        return {nucleus: transitions(self.system, nucleus) for nucleus in self.layout.nuclei}

    def receiver(self, nucleus: str) -> tuple[complex, float]:
        """The complex gain, and the delay in seconds."""
        log_gain, phase, delay_s = self.values[self.layout.receiver(nucleus)]
        return complex(np.exp(min(log_gain, 300) + 1j * phase)), float(delay_s)

    def shapes(self, nucleus: str, windows: Windows) -> tuple[Matrix, Matrix]:
        """As `Windows.shapes`, for the lines of a nucleus behind its receiver."""
        gain, delay_s = self.receiver(nucleus)
        shapes, changes = windows.shapes(self.lines[nucleus].poles, delay_s)
        return gain * shapes, gain * changes

    def slopes(self, nucleus: str, shapes: Matrix, changes: Matrix, amplitudes: Samples) -> Matrix:
        """How the spectrum `shapes @ amplitudes` changes with each parameter (columns).

        The amplitudes are held still. They change by a parameter times the length of the pulses,
        and the spectrum by the parameter times the far longer decay.
        """
        lines, layout = self.lines[nucleus], self.layout
        rates = np.array([1 / spin.t2_s for spin in self.system.spins])
        poles = np.hstack([2j * np.pi * lines.slopes, -lines.shares * rates])
        receiver = np.column_stack([amplitudes, 1j * amplitudes, lines.poles * amplitudes])
        slopes = np.zeros((len(shapes), len(self.values)), dtype=complex)
        slopes[:, : layout.decays.stop] = changes @ (amplitudes[:, None] * poles)
        slopes[:, layout.receiver(nucleus)] = shapes @ receiver
        return slopes
