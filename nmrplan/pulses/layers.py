"""Gates lowered to what a spectrometer has: layers of rotations, and waits between them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from nmrplan.spins.dynamics import SIGMA, Matrix, frame_rotation, gates_unitary, kron
from nmrplan.spins.gates import Gate, Gates
from nmrplan.spins.system import SpinSystem

Rotation = tuple[float, ...]
"""(w, x, y, z) of the unitary w - i(xX + yY + zZ), with the first non-zero number positive."""
IDENTITY: Rotation = (1.0, 0.0, 0.0, 0.0)
_BASIS = np.array([SIGMA["I"], -1j * SIGMA["X"], -1j * SIGMA["Y"], -1j * SIGMA["Z"]])
# A coupling that turns by less than this during a zz, an error of 1e-5, is not refocused.
_NEGLIGIBLE_RAD = 0.003


@dataclass(frozen=True)
class Layer:
    """One rotation for each spin, with no net shift or coupling evolution."""

    rotations: tuple[Rotation, ...]
    after_wait: bool = False
    before_wait: bool = False

    def unitary(self, spins: Sequence[int] | None = None) -> Matrix:
        chosen = self.rotations if spins is None else [self.rotations[k] for k in spins]
        return kron(np.tensordot(chosen, _BASIS, axes=1))


@dataclass(frozen=True)
class Wait:
    duration_s: float


Circuit = tuple[Layer | Wait, ...]


@dataclass(frozen=True)
class Goal:
    """Gates, to be applied to a state that is still turned by a frame phase on each spin."""

    gates: Gates
    frame_deg: tuple[float, ...]

    def unitary(self) -> Matrix:
        undo = frame_rotation(-phase for phase in self.frame_deg)
        return gates_unitary(self.gates, len(self.frame_deg)) @ undo


def _rotation(matrix: Matrix) -> Rotation:
    parts = np.einsum("kij,ij->k", _BASIS.conj(), matrix).real.round(10) / 2
    return tuple((parts * np.sign(parts[parts != 0][0]) + 0.0).tolist())


def _without_swaps(gates: Gates, system: SpinSystem) -> Iterator[Gate]:
    for gate in gates:
        if gate.kind != "swap":
            yield gate
            continue
        # exp(∓iπ(ZZ + XX + YY)/4) is a swap with either sign, so take the coupling's own.
        a, b = gate.spins
        natural = Gate("zz" if system.couplings_hz[a][b] > 0 else "-zz", gate.spins)
        yield natural
        for axis in ("ry", "rx"):
            yield from (Gate(axis, (a,)), Gate(axis, (b,)), natural)
            yield from (Gate(f"-{axis}", (a,)), Gate(f"-{axis}", (b,)))


def _echo_codes(
    system: SpinSystem, pair: Sequence[int], wait_s: float, resolution_hz: float
) -> list[int]:
    """A Walsh function for each spin, as a positive number. Only equal ones stay coupled."""
    codes = dict.fromkeys(pair, 1)
    for spin in range(len(system)):
        if spin in codes:
            continue
        group = [spin, *(k for k in system.twins(spin, resolution_hz) if k not in codes)]
        taken = {
            code
            for other, code in codes.items()
            for k in group
            if math.pi / 2 * abs(system.couplings_hz[k][other]) * wait_s > _NEGLIGIBLE_RAD
        }
        codes |= dict.fromkeys(group, next(code for code in count(1) if code not in taken))
    return [codes[spin] for spin in range(len(system))]


def lower(goal: Goal, system: SpinSystem, resolution_hz: float) -> Circuit:
    """The goal as layers and waits. Raises ValueError for gates that no pulse can perform.

    In a zz every spin is inverted for half of the time, which refocuses its shift, whatever that
    really is. So no frame phase is left to track, and the result holds in the carriers' frame.
    """
    size = len(system)
    pending = [frame_rotation([-phase]) for phase in goal.frame_deg]
    circuit: list[Layer | Wait] = []

    def flush(before_wait: bool) -> None:
        layer = Layer(tuple(map(_rotation, pending)), bool(circuit), before_wait)
        for spin in range(size):
            for twin in system.twins(spin, resolution_hz):
                if layer.rotations[spin] != layer.rotations[twin]:
                    raise ValueError(_twin_message(system, spin, twin, resolution_hz))
        if set(layer.rotations) != {IDENTITY}:
            circuit.append(layer)
        pending[:] = [SIGMA["I"]] * size

    for gate in _without_swaps(goal.gates, system):
        a, b = gate.spins[0], gate.spins[-1]
        if gate.kind != "zz":
            pending[a] = gates_unitary([Gate(gate.name, (0,))], 1) @ pending[a]
            continue
        for spin in gate.spins:
            for twin in system.twins(spin, resolution_hz):
                raise ValueError(_twin_message(system, spin, twin, resolution_hz))
        wait_s = 0.5 / abs(system.couplings_hz[a][b])
        codes = _echo_codes(system, gate.spins, wait_s, resolution_hz)
        bits = max(codes).bit_length()
        for interval in range(1, 2**bits + 1):
            flush(before_wait=True)
            circuit.append(Wait(wait_s / 2**bits))
            bit = min(interval & -interval, 2 ** (bits - 1))  # the one that a Gray code changes
            pending[:] = [_BASIS[1] if code & bit else SIGMA["I"] for code in codes]
        if gate.sign * system.couplings_hz[a][b] < 0:  # the inverse of zz is zz, then Z on both
            pending[a], pending[b] = _BASIS[3] @ pending[a], _BASIS[3] @ pending[b]
    flush(before_wait=False)
    return tuple(circuit)


def _twin_message(system: SpinSystem, spin: int, twin: int, resolution_hz: float) -> str:
    return (
        f"no pulse can tell {system.labels[spin]} from {system.labels[twin]}: their shifts are "
        f"closer than the resolution of {resolution_hz:.3g} Hz. Give both the same rotations, "
        "and neither a zz or a swap"
    )
