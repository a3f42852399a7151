"""The populations that blocks of rotations and gradients leave, with exact derivatives.

Every rotation is about Y of one spin, or about that times Z of a neighbour, so all matrices are
real. Zero-quantum terms survive a gradient with a phase that hangs on microseconds of its timing.
They are therefore counted as errors where they arise, and a good design makes none.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from nmrplan.spins.dynamics import Reals, coherence_orders, on_spins, thermal_state
from nmrplan.spins.system import SpinSystem

Turn = tuple[int, ...]
"""The spin that turns about Y, and any spin whose Z gives the sense."""
Blocks = tuple[tuple[Turn, ...], ...]
"""A gradient ends each."""

# Coherences of 1H against 19F wind up too slowly to count as gone. Those of 15N, at 0.101, do not.
_LEAST_ORDER = 0.09


@cache
def _generator(turn: Turn, size: int) -> Reals:
    return np.asarray((-1j * on_spins("Y", turn[:1], size) @ on_spins("Z", turn[1:], size)).real)


@dataclass(frozen=True)
class Outcome:
    signal: float
    """ε over its bound."""
    error: float
    """The squared norm of all that is not wanted, over that of the wanted state at the bound."""
    signal_slopes: Reals
    error_slopes: Reals


class Populations:
    def __init__(self, system: SpinSystem, blocks: Blocks) -> None:
        thermal = np.diag(thermal_state(system)).real
        self.unit = np.eye(len(thermal))
        self.start = thermal / thermal.max()
        self.survives = (np.abs(coherence_orders(system)) < _LEAST_ORDER) - self.unit
        self.generators = np.array([_generator(t, len(system)) for b in blocks for t in b])
        self.ends = np.cumsum([len(block) for block in blocks])

    def __call__(self, angles_rad: Reals) -> Outcome:
        half, size = angles_rad[:, None, None] / 2, len(self.unit)
        products = np.cos(half) * self.unit + np.sin(half) * self.generators
        spans = [slice(*ends) for ends in zip([0, *self.ends[:-1]], self.ends, strict=True)]
        populations, states, error = self.start, [], 0.0
        for span in spans:
            for k in range(span.start + 1, span.stop):
                products[k] = products[k] @ products[k - 1]
            whole = products[span.stop - 1]
            state = whole * populations @ whole.T
            states.append((populations, state * self.survives))
            populations = np.diag(state)
            error += np.vdot(state, states[-1][1])
        uneven = np.append(0, populations[1:] - populations[1:].mean())
        error += uneven @ uneven

        # Backwards, for the signal and the error at once. Each generator is seen from the start
        # of its block, where the state is diagonal.
        seen = (products.swapaxes(1, 2) @ self.generators @ products).reshape(len(half), -1)
        weights, slopes = np.array([self.unit[0], 2 * uneven]), np.empty((2, len(half)))
        for span, (before, surviving) in zip(spans[::-1], states[::-1], strict=True):
            whole = products[span.stop - 1]
            operators = weights[:, None] * self.unit
            operators[1] += 2 * surviving
            operators = whole.T @ operators @ whole
            slopes[:, span] = (operators * before).reshape(2, -1) @ seen[span].T
            weights = operators.diagonal(0, 1, 2)
        norm = size / (size - 1)
        return Outcome(float(populations[0]), float(error / norm), slopes[0], slopes[1] / norm)
