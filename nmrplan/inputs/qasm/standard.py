"""The gates of qelib1.inc and stdgates.inc, with the matrices that Qiskit gives them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import degrees

from nmrplan.inputs.qasm.modifiers import Unitary, controlled, phase_gate, product, turn
from nmrplan.spins.gates import Gate

Spins = tuple[int, ...]
EULER_GATES = ("U", "u", "u2", "u3")
"""Qiskit and the specification of OpenQASM 3 give these different overall phases."""


@dataclass(frozen=True)
class StandardGate:
    angles: int
    qubits: int
    build: Callable[..., Unitary]
    """From the spins, and the angles in degrees."""

    def __call__(self, spins: Spins, radians: Sequence[float]) -> Unitary:
        return self.build(spins, *map(degrees, radians))


def _named(name: str, qubits: int = 1) -> StandardGate:
    return StandardGate(0, qubits, lambda spins: Unitary((Gate(name, spins),)))


def _rotation(name: str, qubits: int = 1) -> StandardGate:
    return StandardGate(1, qubits, lambda spins, angle: Unitary(turn(name, spins, angle)))


def _euler(spins: Spins, theta: float, phi: float, lam: float, gamma: float = 0.0) -> Unitary:
    gates = turn("rz", spins, lam) + turn("ry", spins, theta) + turn("rz", spins, phi)
    return Unitary(gates, (phi + lam) / 2 + gamma)


def _with_controls(count: int, base: StandardGate) -> StandardGate:
    def build(spins: Spins, *angles: float) -> Unitary:
        unitary = base.build(spins[count:], *angles)
        for control in reversed(spins[:count]):
            unitary = controlled(unitary, control)
        return unitary

    return StandardGate(base.angles, base.qubits + count, build)


def _pair_rotation(to_z: str) -> StandardGate:
    def build(spins: Spins, angle: float) -> Unitary:
        turns = tuple(Gate(to_z, (spin,)) for spin in spins)
        return Unitary(turns + turn("zz", spins, angle) + tuple(gate.inverse for gate in turns))

    return StandardGate(1, 2, build)


def _root_of_x(sign: int) -> StandardGate:
    return StandardGate(0, 1, lambda spins: Unitary(turn("rx", spins, 90 * sign), 45 * sign))


def _relative_toffoli(qubits: int, steps: str) -> StandardGate:
    """Gates on the last qubit, where a digit is a cx from that qubit."""

    def step(word: str, spins: Spins) -> Gate:
        return (
            Gate("cx", (spins[int(word)], spins[-1])) if word.isdigit() else Gate(word, spins[-1:])
        )

    return StandardGate(
        0, qubits, lambda spins: product(Unitary((step(word, spins),)) for word in steps.split())
    )


_PLAIN = {
    **{name: _named(name) for name in "hxyzst"},
    **{name: _rotation(name) for name in ("rx", "ry", "rz")},
    **dict.fromkeys(("U", "u", "u3"), StandardGate(3, 1, _euler)),
    **dict.fromkeys(("p", "phase", "u1"), StandardGate(1, 1, lambda q, a: phase_gate(q[0], a))),
    **dict.fromkeys(("cp", "cphase", "cu1"), _rotation("cp", 2)),
    **dict.fromkeys(("cx", "CX", "cnot"), _named("cx", 2)),
    "u2": StandardGate(2, 1, lambda spins, phi, lam: _euler(spins, 90, phi, lam)),
    "id": StandardGate(0, 1, lambda spins: Unitary()),
    "u0": StandardGate(1, 1, lambda spins, length: Unitary()),
    "gphase": StandardGate(1, 0, lambda spins, angle: Unitary((), angle)),
    "sdg": _named("-s"),
    "tdg": _named("-t"),
    "sx": _root_of_x(1),
    "sxdg": _root_of_x(-1),
    "swap": _named("swap", 2),
    "rzz": _rotation("zz", 2),
    "rxx": _pair_rotation("-ry"),
    "ryy": _pair_rotation("rx"),
    "rccx": _relative_toffoli(3, "h t 1 -t 0 t 1 -t h"),
    "rc3x": _relative_toffoli(4, "h t 2 -t h 0 t 1 -t 0 t 1 -t h t 2 -t h"),
}
STANDARD_GATES = {
    **_PLAIN,
    **{
        f"c{name}": _with_controls(1, _PLAIN[name])
        for name in ("y", "z", "h", "sx", "rx", "ry", "rz", "u3", "cx", "swap")
    },
    "cu": _with_controls(1, StandardGate(4, 1, _euler)),
    "c3x": _with_controls(3, _PLAIN["x"]),
    "c4x": _with_controls(4, _PLAIN["x"]),
    "c3sqrtx": _with_controls(3, _PLAIN["sx"]),
}
