"""The qubits that a program declares, and the spins that its operands stand for."""

from collections.abc import Mapping, Sequence

from openqasm import ast

from nmrplan.inputs.qasm.expressions import Evaluator

Spins = tuple[int, ...]


class Registers:
    """Qubit k, counted through the registers as they are declared, is spin k."""

    def __init__(self, spins: int, evaluator: Evaluator) -> None:
        self._spins, self._evaluator, self._declared = spins, evaluator, 0
        self.named: dict[str, Spins] = {}

    def _check_room(self, qubits: int) -> None:
        if qubits > self._spins:
            raise ValueError(
                f"the circuit has {qubits} qubits, and the molecule only {self._spins} spins. "
                "Use a larger molecule"
            )

    def declare(self, name: str, size: int) -> None:
        if size < 1 or name in self.named:
            raise ValueError(f"the register {name!r:.40} is empty, or is declared twice")
        self._check_room(self._declared + size)
        self.named[name] = tuple(range(self._declared, self._declared + size))
        self._declared += size

    def integers(
        self, node: ast.Node, names: Mapping[str, float], size: int | None = None
    ) -> Sequence[int]:
        """A range, which includes its end, a set or one number. `size` is that of a register."""
        if not isinstance(node, ast.Range):
            listed = node.values if isinstance(node, ast.DiscreteSet) else [node]
            return [self._evaluator.whole(value, names) for value in listed]
        start, end, step = (
            None if part is None else self._evaluator.whole(part, names)
            for part in (node.start, node.end, node.step)
        )
        if size is not None:
            first, last = (0, -1) if (step or 1) > 0 else (-1, 0)
            start, end = first if start is None else start, last if end is None else end
            start, end = start + size * (start < 0), end + size * (end < 0)
        if start is None or end is None or step == 0:
            raise ValueError("a range needs a start, an end and a step other than 0")
        return range(start, end + (1 if (step or 1) > 0 else -1), step or 1)

    def _indexed(self, spins: Spins, index: ast.Index, names: Mapping[str, float]) -> Spins:
        first, *more = index if isinstance(index, list) else [index]
        places = self.integers(first, names, len(spins))
        if more or not places or not all(-len(spins) <= place < len(spins) for place in places):
            raise ValueError(f"an index is outside its register, which has {len(spins)} qubits")
        return tuple(spins[place] for place in places)

    def resolve(self, node: ast.Node, names: Mapping[str, float]) -> Spins:
        self._evaluator.step()
        match node:
            case ast.HardwareQubit():
                self._check_room(node.index + 1)
                return (node.index,)
            case ast.Identifier() if node.name in self.named:
                return self.named[node.name]
            case ast.Identifier():
                raise ValueError(f"{node.name!r:.40} is not a qubit. Declare it first")
            case ast.IndexedIdentifier():
                spins = self.resolve(node.name, names)
                for index in node.indices:
                    spins = self._indexed(spins, index, names)
                return spins
            case ast.IndexExpression():
                return self._indexed(self.resolve(node.collection, names), node.index, names)
            case ast.Concatenation():
                spins = self.resolve(node.lhs, names) + self.resolve(node.rhs, names)
                self._check_room(len(spins))
                return spins
        raise ValueError("this is not a qubit")

    def broadcast(self, operands: Sequence[ast.Node], names: Mapping[str, float]) -> list[Spins]:
        """The spins of each application of a gate to qubits or to whole registers."""
        groups = [self.resolve(operand, names) for operand in operands]
        sizes = {len(group) for group in groups} - {1}
        if len(sizes) > 1:
            raise ValueError("the registers of one gate must have the same size")
        return [
            tuple(group[k % len(group)] for group in groups) for k in range(max(sizes, default=1))
        ]
