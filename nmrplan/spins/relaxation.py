"""Relaxation of independent spins: each X or Y in a Pauli decays by its T2, each Z by its T1."""

import numpy as np

from nmrplan.spins.dynamics import Matrix, thermal_state
from nmrplan.spins.system import SpinSystem


def decayed(system: SpinSystem, states: Matrix, duration_s: float) -> Matrix:
    """A matrix, or a stack of them, after decay towards zero. This map is its own adjoint."""
    size, result = 1 << len(system), np.array(states, dtype=complex, order="C")
    for k, spin in enumerate(system.spins):
        view = result.reshape(-1, 1 << k, 2, size >> k + 1, 1 << k, 2, size >> k + 1)
        view[:, :, 0, :, :, 1] *= np.exp(-duration_s / spin.t2_s)
        view[:, :, 1, :, :, 0] *= np.exp(-duration_s / spin.t2_s)
        flow = (
            np.expm1(-duration_s / spin.t1_s)
            / 2
            * (view[:, :, 0, :, :, 0] - view[:, :, 1, :, :, 1])
        )
        view[:, :, 0, :, :, 0] += flow
        view[:, :, 1, :, :, 1] -= flow
    return result


def recovered(system: SpinSystem, duration_s: float) -> Matrix:
    """The deviation that grows from nothing in this time."""
    thermal = thermal_state(system)
    return thermal - decayed(system, thermal, duration_s)
