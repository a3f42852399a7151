"""Calls of standard gates and of a program's own, with their modifiers."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

from openqasm import ast

from nmrplan.inputs.qasm.expressions import Evaluator
from nmrplan.inputs.qasm.modifiers import Unitary, controlled, inverse, power, product
from nmrplan.inputs.qasm.registers import Spins
from nmrplan.inputs.qasm.standard import EULER_GATES, STANDARD_GATES
from nmrplan.spins.gates import Gate

Call = ast.GateCall | ast.GlobalPhase
Definition = ast.GateDefinition | ast.OpaqueDefinition
RESET = 'a reset cannot be played. Remove it: start = "pseudo-pure" begins in |0…0⟩'


class LineError(Exception):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def at_line(node: ast.Node) -> Iterator[None]:
    """The innermost statement names the line."""
    try:
        yield
    except ValueError as error:
        raise LineError(str(error), node.span.start_line if node.span else 1) from None


class Definitions:
    """A program's own gates win over the standard ones, and each sees only those before it."""

    def __init__(self, evaluator: Evaluator, constants: dict[str, float]) -> None:
        self._evaluator, self._constants = evaluator, constants
        self._own: dict[str, tuple[int, Definition]] = {}
        self._euler_calls = 0
        self.uses_euler_phase = False

    def define(self, definition: Definition) -> None:
        if definition.name.name in self._own:
            raise ValueError(f"the gate {definition.name.name!r:.40} is defined twice. Keep one")
        self._own[definition.name.name] = len(self._own), definition

    def _body(
        self, order: int, definition: Definition, angles: Sequence[float], spins: Spins
    ) -> Iterator[Unitary]:
        name = definition.name.name
        if isinstance(definition, ast.OpaqueDefinition):
            if name.startswith("delay"):
                raise ValueError("a delay in OpenQASM 2 has lost its unit. Export version 3")
            if name != "gradient":
                raise ValueError(f"the gate {name!r:.40} is opaque. Give it a definition")
            yield Unitary((Gate("gradient"),))
            return
        own = dict(
            zip((parameter.name for parameter in definition.parameters), angles, strict=True)
        )
        names = ChainMap(own, self._constants)
        qubits = dict(zip((qubit.name for qubit in definition.qubits), spins, strict=True))
        for statement in definition.body:
            with at_line(statement):
                self._evaluator.step()
                if isinstance(statement, ast.Barrier):
                    yield Unitary((Gate("barrier"),))
                    continue
                if not isinstance(statement, Call):
                    reset = isinstance(statement, ast.Reset)
                    raise ValueError(RESET if reset else "a gate may hold only gates and barriers")
                used = [q.name if isinstance(q, ast.Identifier) else "" for q in statement.qubits]
                if not qubits.keys() >= set(used):
                    raise ValueError(f"{name!r:.40} may act only on its own qubits")
                yield self.call(statement, tuple(qubits[qubit] for qubit in used), names, order)

    def _plain(self, name: str, angles: Sequence[float], spins: Spins, before: int) -> Unitary:
        order, own = self._own.get(name, (before, None))
        if own is not None and order < before:
            wanted = len(own.parameters), len(own.qubits)
        elif name in STANDARD_GATES:
            own, wanted = None, (STANDARD_GATES[name].angles, STANDARD_GATES[name].qubits)
        else:
            near = get_close_matches(name.lower()[:40], STANDARD_GATES, n=1)
            advice = f"Did you mean {near[0]!r}?" if near else "Define it before it is used"
            raise ValueError(f"{name!r:.40} is not a known gate. {advice}")
        if (len(angles), len(spins) * (name != "gphase")) != wanted:
            raise ValueError(
                f"{name!r:.40} takes {wanted[0]} parameters and {wanted[1]} qubits, "
                f"not {len(angles)} and {len(spins)}"
            )
        if own is not None:
            return product(self._body(order, own, angles, spins))
        self._euler_calls += name in EULER_GATES
        return STANDARD_GATES[name](spins, angles)

    def _modified(
        self,
        call: Call,
        modifiers: Sequence[ast.GateModifier],
        spins: Spins,
        names: Mapping[str, float],
        before: int,
    ) -> Unitary:
        if not modifiers:
            if isinstance(call, ast.GlobalPhase):
                name, arguments = "gphase", [call.argument]
            else:
                name, arguments = call.name.name, call.arguments
            angles = [float(self._evaluator.value(argument, names)) for argument in arguments]
            return self._plain(name, angles, spins, before)
        kind, argument = modifiers[0].kind.value, modifiers[0].argument
        count = 0
        if kind.endswith("ctrl"):
            count = 1 if argument is None else self._evaluator.whole(argument, names)
            if not 1 <= count <= len(spins):
                raise ValueError(f"{kind} needs a qubit for each of its controls")
        euler_calls = self._euler_calls
        unitary = self._modified(call, modifiers[1:], spins[count:], names, before)
        if Gate("gradient") in unitary.gates:
            raise ValueError("a gradient takes no modifier")
        self._evaluator.step(len(unitary.gates))
        if count:
            self.uses_euler_phase |= self._euler_calls > euler_calls
            for control in reversed(spins[:count]):
                unitary = controlled(unitary, control, on_zero=kind == "negctrl")
            return unitary
        if argument is None:
            return inverse(unitary)
        exponent = self._evaluator.value(argument, names)
        self.uses_euler_phase |= self._euler_calls > euler_calls and exponent != int(exponent)
        return power(unitary, spins, exponent)

    def call(
        self, call: Call, spins: Spins, names: Mapping[str, float], before: int | None = None
    ) -> Unitary:
        if len(set(spins)) < len(spins):
            raise ValueError("a gate names one qubit twice")
        if call.duration is not None:
            raise ValueError("a gate's length cannot be set. Remove its duration")
        visible = len(self._own) if before is None else before
        return self._modified(call, call.modifiers, spins, names, visible)
