"""The gates of a readout or a preparation. Lists of them are always in time order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

ARITY = {"rx": 1, "ry": 1, "rz": 1, "zz": 2, "swap": 2}


@dataclass(frozen=True, order=True)
class Gate:
    """`rx`, `ry`, `rz` and `zz` are exp(-iπP/4); a leading `-` in the name gives the inverse."""

    name: str
    spins: tuple[int, ...]

    @property
    def kind(self) -> str:
        return self.name.removeprefix("-")

    @property
    def sign(self) -> int:
        return -1 if self.name.startswith("-") else 1


Gates = tuple[Gate, ...]


def spin_index(label: str, labels: Sequence[str]) -> int:
    """The position of a spin. Labels never differ by letter case alone, so it is ignored."""
    for index, known in enumerate(labels):
        if known.casefold() == label.strip().casefold():
            return index
    raise ValueError(f"there is no spin {label!r}. The molecule has {', '.join(labels)}")


def parse_gates(rows: Iterable[Sequence[str]], labels: Sequence[str]) -> Gates:
    """Gates from their stored form, such as `[["ry", "H"], ["zz", "H", "C"]]`."""
    gates = []
    for row in rows:
        name = row[0].strip().lower() if row else ""
        gate = Gate(name, tuple(spin_index(label, labels) for label in row[1:]))
        if gate.kind not in ARITY:
            raise ValueError(
                f"{name!r} is not a gate. Use {', '.join(ARITY)}, or -rx for an inverse"
            )
        if not len(gate.spins) == len(set(gate.spins)) == ARITY[gate.kind]:
            wanted = "one spin" if ARITY[gate.kind] == 1 else "two different spins"
            raise ValueError(f"{list(row)} must name {wanted}")
        gates.append(gate)
    return tuple(gates)


def gate_rows(gates: Iterable[Gate], labels: Sequence[str]) -> list[list[str]]:
    """The stored form of gates."""
    return [[gate.name, *(labels[spin] for spin in gate.spins)] for gate in gates]


def describe_gates(rows: Iterable[Sequence[str]]) -> str:
    """Stored gates as people read them: `ry(H) zz(H,C)`."""
    return " ".join(f"{name}({','.join(spins)})" for name, *spins in rows) or "no pulse"
