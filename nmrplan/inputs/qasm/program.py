"""A program's statements, run once for given values of its inputs."""

import re
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import openqasm
from openqasm import ast

from nmrplan.errors import InputError
from nmrplan.inputs.qasm.definitions import RESET, Call, Definitions, LineError, at_line
from nmrplan.inputs.qasm.expressions import CONSTANTS, Evaluator, Seconds, as_type
from nmrplan.inputs.qasm.registers import Registers, Spins
from nmrplan.inputs.qasm.timeline import Timeline
from nmrplan.inputs.text import decode
from nmrplan.spins.gates import Gate, Gates

INCLUDES = ("qelib1.inc", "stdgates.inc")
# The parser reserves these in version 2 as well, where they are ordinary names.
_KEYWORDS_OF_3 = "delay|input|output|in|angle|duration|bit|qubit|box|ctrl|inv|end|array|cal"
Names = ChainMap[str, float]


@dataclass(frozen=True)
class Expansion:
    gates: Gates
    inputs: frozenset[str]
    steps: int
    """The work that it took."""
    warnings: tuple[str, ...]


class _Run:
    def __init__(self, version_2: bool, spins: int, given: Mapping[str, float]) -> None:
        self.given, self.inputs, self.measured = given, set[str](), set[int]()
        self.evaluator, self.globals = Evaluator(not version_2), dict(CONSTANTS)
        self.registers = Registers(spins, self.evaluator)
        self.definitions = Definitions(self.evaluator, self.globals)
        self.timeline = Timeline(spins)

    def block(self, statements: Iterable[ast.Statement], names: Names) -> None:
        self.evaluator.step()
        for statement in statements:
            with at_line(statement):
                self.evaluator.step()
                self.statement(statement, names)

    def spins(self, operands: Iterable[ast.Node], names: Names) -> Spins:
        return tuple(spin for node in operands for spin in self.registers.resolve(node, names))

    def play(self, call: Call, names: Names) -> None:
        for spins in self.registers.broadcast(call.qubits, names):
            if self.measured.intersection(spins):
                raise ValueError(
                    "this gate follows a measurement of its qubit. Measure only at the end"
                )
            for gate in self.definitions.call(call, spins, names).gates:
                self.timeline.add(gate, () if gate.kind == "gradient" else gate.spins or spins)

    def delay(self, delay: ast.Delay, names: Names) -> None:
        duration = self.evaluator.value(delay.duration, names)
        if not isinstance(duration, Seconds):
            raise ValueError("a delay needs a unit, as in delay[2ms]")
        spins = self.spins(delay.operands, names)
        if not (self.measured and self.measured.issuperset(spins)):
            self.timeline.wait(spins, duration)

    def loop(self, loop: ast.For, names: Names) -> None:
        values: Iterable[float]
        if isinstance(loop.iterable, ast.DiscreteSet):
            values = [self.evaluator.value(value, names) for value in loop.iterable.values]
        elif isinstance(loop.iterable, ast.Range):
            values = self.registers.integers(loop.iterable, names)
        else:
            raise ValueError("a loop must run over a range or a set of numbers")
        for value in values:
            self.block(loop.body, names.new_child({loop.variable.name: as_type(value, loop.type)}))

    def take_input(self, declaration: ast.IODeclaration, names: Names) -> None:
        name = declaration.name.name
        if name not in self.given:
            raise ValueError(
                f'the input {name!r:.40} has no value. Add sweep = {{ "{name:.40}" = [...] }} to '
                "the preparation, with angles in radians"
            )
        names[name] = as_type(self.given[name], declaration.type)
        if names[name] != self.given[name]:
            raise ValueError(f"the input {name!r:.40} is a whole number, not {self.given[name]:g}")
        self.inputs.add(name)

    def assign(self, assignment: ast.Assignment, names: Names) -> None:
        name = assignment.target.name if isinstance(assignment.target, ast.Identifier) else ""
        scope = next((scope for scope in names.maps if name in scope), None)
        if scope is None:
            raise ValueError("only a number that was declared with a value can be assigned to")
        value, whole = assignment.value, isinstance(scope[name], int)
        if assignment.op.binary is not None and isinstance(value, ast.Expression):
            value = ast.BinaryExpression(assignment.op.binary, ast.Identifier(name), value)
        scope[name] = type(scope[name])(self.evaluator.value(value, names, whole))

    def statement(self, node: ast.Statement, names: Names) -> None:
        match node:
            case ast.GateCall() | ast.GlobalPhase():
                self.play(node, names)
            case ast.GateDefinition() | ast.OpaqueDefinition():
                self.definitions.define(node)
            case ast.Include() if node.filename not in INCLUDES:
                raise ValueError(
                    f"only {' and '.join(INCLUDES)} can be included, not {node.filename!r:.60}. "
                    "Paste its gates into this file"
                )
            case ast.QubitDeclaration():
                size = 1 if node.size is None else self.evaluator.whole(node.size, names)
                self.registers.declare(node.name.name, size)
            case ast.AliasDeclaration():
                self.registers.named[node.name.name] = self.registers.resolve(node.value, names)
            case ast.IODeclaration() if node.io is ast.IOKeyword.INPUT:
                self.take_input(node, names)
            case (
                ast.MeasureStatement(measure=ast.MeasureExpression(operand=qubits))
                | ast.ClassicalDeclaration(init=ast.MeasureExpression(operand=qubits))
            ):
                self.measured.update(self.registers.resolve(qubits, names))
            case ast.ClassicalDeclaration(type=ast.BitType()):
                pass
            case ast.ClassicalDeclaration() | ast.ConstDeclaration() if node.init is not None:
                whole = isinstance(node.type, ast.IntType | ast.UintType)
                value = self.evaluator.value(node.init, names, whole)
                names[node.name.name] = as_type(value, node.type)
            case ast.Assignment():
                self.assign(node, names)
            case ast.Barrier():
                self.timeline.add(Gate("barrier"), self.spins(node.operands, names))
            case ast.Delay():
                self.delay(node, names)
            case ast.For():
                self.loop(node, names)
            case ast.Block(statements=body) | ast.Box(duration=None, body=body):
                self.block(body, names.new_child())
            case ast.Reset():
                raise ValueError(RESET)
            case ast.If() | ast.While() | ast.Switch():
                raise ValueError("a condition cannot be played. Use a controlled gate or `for`")
            case _ if not isinstance(node, _IGNORED):
                raise ValueError("this statement is not supported. Write it out as gates")


_IGNORED = ast.Include | ast.ClassicalDeclaration | ast.IODeclaration | ast.Pragma | ast.Nop


@dataclass(frozen=True)
class Program:
    source: str
    tree: ast.Program

    def expand(self, spins: int, inputs: Mapping[str, float]) -> Expansion:
        run = _Run((self.tree.version or "3").startswith("2"), spins, inputs)
        try:
            run.block(self.tree.statements, ChainMap(run.globals))
        except LineError as error:
            raise InputError(f"{self.source}: line {error.line}: {error}") from None
        except RecursionError:
            raise InputError(f"{self.source}: it is nested too deeply. Flatten it") from None
        warning = (
            f"{self.source} has U, u2 or u3 under ctrl or pow. Its overall phase is taken as in "
            "Qiskit, not as in the OpenQASM 3 specification. Use cu to leave no doubt."
        )
        warnings = (warning,) * run.definitions.uses_euler_phase
        return Expansion(run.timeline.gates(), frozenset(run.inputs), run.evaluator.steps, warnings)


def parse_program(data: bytes, source: str) -> Program:
    text = decode(data, source).replace("\u00a0", " ")
    if re.search(r"(?m)^[ \t]*OPENQASM\s+2", text):
        text = re.sub(rf"\b({_KEYWORDS_OF_3})\b", r"\1_", text)
    try:
        tree = openqasm.parse(text)
    except openqasm.QasmError as error:
        raise InputError(
            f"{source}: line {error.line or 1}: not valid OpenQASM: {error.message:.200}"
        ) from None
    except (RecursionError, ValueError, OverflowError):
        raise InputError(f"{source}: it is nested too deeply, or a number is too long") from None
    if not tree.statements:
        raise InputError(f"{source} is empty. Export the circuit again")
    return Program(source, tree)
