"""Gates with their overall phase, which `ctrl @` and `pow @` make visible."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from nmrplan.inputs.request import MAX_GATES
from nmrplan.spins.dynamics import SIGMA, Matrix, gates_unitary
from nmrplan.spins.gates import Gate, Gates

_MOST_QUBITS_IN_A_ROOT = 5


@dataclass(frozen=True)
class Unitary:
    """The product of the gates, times exp(i phase)."""

    gates: Gates = ()
    phase_deg: float = 0.0


def check_length(gates: int) -> None:
    if gates > MAX_GATES:
        raise ValueError(f"the circuit expands to over {MAX_GATES} gates. Shorten it")


def product(parts: Iterable[Unitary]) -> Unitary:
    """In time order."""
    gates: list[Gate] = []
    phase_deg = 0.0
    for part in parts:
        gates += part.gates
        phase_deg += part.phase_deg
        check_length(len(gates))
    return Unitary(tuple(gates), phase_deg)


def turn(name: str, spins: tuple[int, ...], angle_deg: float) -> Gates:
    """A gate with an angle, or none for no angle. Rotations repeat after 720°, phase included."""
    angle_deg = round(float(np.fmod(angle_deg, 720)), 9)
    return (Gate(name, spins, None if angle_deg == 90 else angle_deg),) if angle_deg else ()


def phase_gate(spin: int, angle_deg: float) -> Unitary:
    return Unitary(turn("rz", (spin,), angle_deg), angle_deg / 2)


def inverse(unitary: Unitary) -> Unitary:
    own_inverse = ("h", "x", "y", "z", "cx", "cz", "ccx", "swap", "barrier")
    gates = (gate if gate.kind in own_inverse else gate.inverse for gate in unitary.gates[::-1])
    return Unitary(tuple(gates), -unitary.phase_deg)


def _between(before: Gates, core: Gates) -> Gates:
    return before + core + inverse(Unitary(before)).gates


def _controlled_gate(gate: Gate, control: int) -> Gates:
    """Exactly, with no overall phase."""
    if gate.kind == "barrier":
        return (gate,)
    first, last, angle = gate.spins[0], gate.spins[-1], gate.angle_deg
    on, pair = (last,), (control, last)

    def within(before: Gates, *core: Gate) -> Gates:
        return _between(before, tuple(g for c in core for g in _controlled_gate(c, control)))

    match gate.kind:
        case "x" | "z" | "cx":
            return (Gate(f"c{gate.kind}", (control, *gate.spins)),)
        case "s" | "t":
            return turn("cp", pair, gate.sign * (90 if gate.kind == "s" else 45))
        case "rz":
            return turn("rz", on, angle / 2) + turn("zz", pair, -angle / 2)
        case "rx" | "ry":
            to_z = Gate("-ry" if gate.kind == "rx" else "rx", on)
            return within((to_z,), Gate("rz", on, angle))
        case "y":
            return within((Gate("-s", on),), Gate("x", on))
        case "h":
            return within((Gate("ry", on, -45),), Gate("z", on))
        case "cz":
            return within((Gate("h", on),), Gate("cx", gate.spins))
        case "zz":
            return within((Gate("cx", gate.spins),), Gate("rz", on, angle))
        case "swap":
            return within((Gate("cx", (last, first)),), Gate("cx", gate.spins))
    # A phase where all are 1, by Barenco's halving: ab = (a + b - (a xor b)) / 2.
    if gate.kind == "cp":
        back = _between((Gate("cx", (control, first)),), turn("cp", gate.spins, -angle / 2))
        return turn("cp", gate.spins, angle / 2) + back + turn("cp", pair, angle / 2)
    flip, quarter = Gate("ccx", (control, *gate.spins[:2])), Gate("cp", gate.spins[1:])
    rest = _controlled_gate(Gate("cp", (first, last)), control)
    return _between((Gate("h", on),), (quarter, flip, quarter.inverse, flip, *rest))


def controlled(unitary: Unitary, control: int, on_zero: bool = False) -> Unitary:
    parts = (Unitary(_controlled_gate(gate, control)) for gate in unitary.gates)
    whole = product([product(parts), phase_gate(control, unitary.phase_deg)])
    return replace(whole, gates=_between((Gate("x", (control,)),) * on_zero, whole.gates))


def _root(block: Matrix, spin: int, exponent: float) -> Unitary:
    """The principal power of a 2 by 2 unitary, whose eigenphases lie in (-180°, 180°]."""
    values, vectors = np.linalg.eig(block)
    up, down = exponent * (180 - (180 - np.angle(values, deg=True).round(9)) % 360)
    x, y, z = (np.vdot(vectors[:, 0], SIGMA[axis] @ vectors[:, 0]).real for axis in "XYZ")
    azimuth, tilt = np.degrees([np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)])
    to_z = turn("rz", (spin,), -azimuth) + turn("ry", (spin,), -tilt)
    return Unitary(_between(to_z, turn("rz", (spin,), down - up)), float(up + down) / 2)


def power(unitary: Unitary, spins: tuple[int, ...], exponent: float) -> Unitary:
    """Whole powers of anything; other powers of a swap, and of one qubit with any controls."""
    if exponent == int(exponent):
        times, once = abs(int(exponent)), unitary if exponent > 0 else inverse(unitary)
        check_length(times * len(once.gates))
        return Unitary(once.gates * times, once.phase_deg * times)
    if not spins:
        return Unitary((), exponent * (180 - (180 - unitary.phase_deg) % 360))
    if unitary == Unitary((Gate("swap", spins),)):
        root = power(Unitary((Gate("cx", spins),)), spins, exponent)
        return replace(root, gates=_between((Gate("cx", spins[::-1]),), root.gates))
    if len(spins) <= _MOST_QUBITS_IN_A_ROOT:
        local = (replace(gate, spins=tuple(map(spins.index, gate.spins))) for gate in unitary.gates)
        matrix = gates_unitary(local, len(spins)) * np.exp(1j * np.radians(unitary.phase_deg))
        if np.allclose(matrix.diagonal()[:-2], 1, rtol=0, atol=1e-9):
            root = _root(matrix[-2:, -2:], spins[-1], exponent)
            for control in spins[-2::-1]:
                root = controlled(root, control)
            return root
    raise ValueError(
        f"pow({exponent:g}) is supported for swap, and for gates on one qubit with any controls. "
        "Write this one out"
    )
