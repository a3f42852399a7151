"""The lines of a weakly coupled spectrum, and the Paulis that can be read from them."""

import numpy as np
from numpy.typing import NDArray

from nmrplan.spins.pauli import MAX_SPINS, Paulis
from nmrplan.spins.system import SpinSystem


def multiplet(system: SpinSystem, spin: int) -> tuple[Paulis, NDArray[np.float64]]:
    """For each line of a spin: the mask of the other spins that are down, and its place in Hz."""
    masks = np.arange(1 << len(system), dtype=np.int64)
    masks = masks[masks >> spin & 1 == 0]
    signs = 1 - 2 * (masks[:, None] >> np.arange(len(system)) & 1)
    own, splittings_hz = system.spins[spin], signs @ np.array(system.couplings_hz[spin]) / 2
    return masks, own.offset_hz + own.gamma_sign * splittings_hz


def _grouped(
    system: SpinSystem, nucleus: str, resolution_hz: float
) -> tuple[Paulis, Paulis, Paulis]:
    """The spin, the mask and the group of every line of a nucleus, by rising frequency."""
    spins = system.spins_of(nucleus)
    masks, hz = zip(*(multiplet(system, spin) for spin in spins), strict=True)
    order = np.argsort(np.concatenate(hz), kind="stable")
    # The margin keeps rounding from merging lines that are exactly one resolution apart.
    starts = np.diff(np.concatenate(hz)[order], prepend=-np.inf) >= resolution_hz - 1e-7
    return np.repeat(spins, len(masks[0]))[order], np.concatenate(masks)[order], np.cumsum(starts)


def overlapping(system: SpinSystem, spin: int, resolution_hz: float) -> tuple[int, ...]:
    """The other spins whose lines merge with this one's."""
    owner, _, group = _grouped(system, system.spins[spin].nucleus, resolution_hz)
    return tuple(np.setdiff1d(owner[np.isin(group, group[owner == spin])], [spin]).tolist())


def readable_masks(system: SpinSystem, spin: int, resolution_hz: float) -> Paulis:
    """The sets S, as bit masks, for which X or Y on `spin` times Z on S can be read.

    They are closed under exclusive or. There are none where the multiplet overlaps another.
    """
    if overlapping(system, spin, resolution_hz):
        return np.zeros(0, dtype=np.int64)
    owner, masks, group = _grouped(system, system.spins[spin].nucleus, resolution_hz)
    masks, group = masks[owner == spin], group[owner == spin]
    readable = np.sort(masks)
    for flipped in np.unique((masks[1:] ^ masks[:-1])[group[1:] == group[:-1]]):
        readable = readable[np.bitwise_count(readable & flipped) % 2 == 0]
    return readable


def readable_terms(system: SpinSystem, spin: int, resolution_hz: float) -> Paulis:
    """The Paulis that the multiplet of one spin shows."""
    with_x = readable_masks(system, spin, resolution_hz) << MAX_SPINS | 1 << spin
    return np.concatenate([with_x, with_x | 1 << (MAX_SPINS + spin)])
