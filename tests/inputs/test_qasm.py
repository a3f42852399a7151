"""OpenQASM against Qiskit, which shares no code with the reader and orders qubits the other way."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit import library as qiskit_gates
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, random_unitary

from nmrplan.errors import InputError
from nmrplan.inputs.qasm.program import parse_program
from nmrplan.inputs.qasm.standard import STANDARD_GATES
from nmrplan.spins.dynamics import gates_unitary
from nmrplan.spins.gates import Gate, gate_rows, parse_gates

ANGLES = [0.7, -1.9, 2.3, 0.4]
QISKIT = qiskit_gates.get_standard_gate_name_mapping() | {
    "c3x": qiskit_gates.C3XGate(),
    "c4x": qiskit_gates.C4XGate(),
    "u0": qiskit_gates.IGate(),
}
ALIASES = {"U": "u", "phase": "p", "cphase": "cp", "CX": "cx", "cnot": "cx", "rc3x": "rcccx"}
ALIASES |= {"c3sqrtx": "c3sx", "gphase": "global_phase"}


def expand(text, spins=3, **inputs):
    return parse_program(text.encode(), "c.qasm").expand(spins, inputs)


def v3(body, spins=3):
    return f'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[{spins}] q;\n{body}\n'


def assert_same(text, circuit, **inputs):
    size = circuit.num_qubits
    gates, labels = expand(text, size, **inputs).gates, "abcdef"[:size]
    stored = parse_gates(gate_rows(gates, labels), labels)
    ours, theirs = gates_unitary(stored, size), Operator(circuit).reverse_qargs().data
    overlap = np.vdot(ours, theirs)
    np.testing.assert_allclose(ours * overlap / abs(overlap), theirs, atol=1e-7)


def qiskit_gate(name):
    gate = QISKIT[ALIASES.get(name, name)]
    return gate.base_class(*ANGLES[: len(gate.params)])


def call(name, qubits):
    angles = ", ".join(map(str, ANGLES[: STANDARD_GATES[name].angles]))
    return f"{name}({angles}) {', '.join(f'q[{k}]' for k in qubits)};"


@pytest.mark.parametrize("name", STANDARD_GATES)
def test_each_standard_gate_has_qiskits_matrix_with_its_phase(name):
    """Under a control the overall phase shows, and so does any slip in inverting."""
    matrix, size = Operator(qiskit_gate(name)).data, STANDARD_GATES[name].qubits + 1
    qubits = np.random.default_rng(size).permutation(size).tolist()
    for modifier, block in [("ctrl @", matrix), ("ctrl @ inv @", matrix.conj().T)]:
        circuit = QuantumCircuit(size)
        whole = np.kron(np.eye(len(block)), np.diag([1, 0])) + np.kron(block, np.diag([0, 1]))
        circuit.unitary(whole, qubits)
        assert_same(v3(f"{modifier} {call(name, qubits)}", size), circuit)


@pytest.mark.parametrize("name", ["x", "z", "h", "s", "ry", "u", "cx", "cp", "crx", "ccx", "swap"])
@pytest.mark.parametrize("exponent", [0.5, -0.3, 3, -2])
def test_powers(name, exponent):
    gate, circuit = qiskit_gate(name), QuantumCircuit(4)
    qubits = [2, 0, 3][: gate.num_qubits]
    power = Operator(gate).power(exponent).data
    circuit.unitary(
        np.kron(power, np.diag([1, 0])) + np.kron(np.eye(len(power)), np.diag([0, 1])), [1, *qubits]
    )
    assert_same(v3(f"negctrl @ pow({exponent}) @ {call(name, [1, *qubits])}", 4), circuit)


@pytest.mark.parametrize("exporter", [qasm2, qasm3])
@pytest.mark.parametrize("seed", range(8))
def test_random_circuits_as_qiskit_exports_them(exporter, seed):
    circuit = random_circuit(2 + seed % 3, 6, seed=seed)
    circuit.unitary(random_unitary(4, seed=seed), [1, 0])
    circuit.cry(0.3, 0, 1, ctrl_state=0)
    assert_same(exporter.dumps(circuit.measure_all(inplace=False)), circuit)


def test_qiskits_parameters_and_loops():
    theta, looped, plain = Parameter("θ"), QuantumCircuit(2), QuantumCircuit(2)
    with looped.for_loop(range(3)):
        looped.ry(theta / 2, 0)
        looped.rzx(theta.sin(), 0, 1)
    for _ in range(3):
        plain.ry(0.4, 0)
        plain.rzx(np.sin(0.8), 0, 1)
    assert_same(qasm3.dumps(looped), plain, θ=0.8)


@pytest.mark.parametrize(
    "text",
    [
        # In the manner of Cirq, of SpinQit, and of people.
        '// Generated from Cirq\n\nOPENQASM 2.0;\ninclude "qelib1.inc";\n// Qubits: [q(0), q(1)]\n'
        "qreg q[3];\ncreg m_z[1];\nu3(pi*0.25,0,0) q[0];\nu2(0,pi*1.0) q[1];\nh q[2];\n"
        "cx q[0],q[2];\nrz(pi*-0.5) q[2];\nmeasure q[0] -> m_z[0];\nid q[1];",
        'OPENQASM 2.0;\ninclude "qelib1.inc";\ngate tilt (a0) qb0,qb1\n{\nry(a0) qb0;\nh qb1;\n}\n'
        "qreg q0[2];\nqreg q2[1];\ntilt(0.7853981633974483) q0[0],q0[1];\nh q2[0];\n"
        "cx q0[0],q2[0];\np(-1.5707963267948966) q2[0];",
        "OPENQASM 2.0; qreg in[1]; qreg b[2]; ry(pi/2^2) in; h b; CX in,b[1]; rz(-1/2*pi) b[1];",
        "const int n = 3; qubit[n] q; bit[n] c; float a = π; a /= 4; let last = q[-1];\n"
        "ry(a) q[0]; for uint k in [n - 1:-1:n / 2] h q[k]; box { ctrl @ x q[0], last; }\n"
        "for float b in {1.0, -2.0} { rz(b * arccos(0)) last; } c = measure q;",
        "ry(tau / 8) $0; h $1; h $2; gate h a, b { cx a, b; sdg b; } h $0, $2; gphase(1);",
        "qubit[3] q; ry(pi / 4) q[0]; h q[1:]; cx q[{0}], q[2]; inv @ pow(0.5) @ z q[2];",
    ],
    ids=range(6),
)
def test_other_ways_to_write_one_circuit(text):
    circuit = QuantumCircuit(3)
    circuit.ry(np.pi / 4, 0)
    circuit.h([1, 2])
    circuit.cx(0, 2)
    circuit.sdg(2)
    assert_same(text, circuit)


def test_common_gates_keep_their_names_and_a_crusher_may_be_opaque():
    text = "OPENQASM 2.0; opaque gradient a; qreg q[2];"
    text += "h q[0]; barrier q; cx q[0],q[1]; gradient q[0];"
    assert expand(text).gates == (
        Gate("h", (0,)),
        Gate("barrier"),
        Gate("cx", (0, 1)),
        Gate("gradient"),
    )


@pytest.mark.parametrize(
    ("body", "played"),
    [
        ("delay[2ms] q[0]; delay[2ms] q[1]; x q[0];", [0.002, "x"]),
        ("delay[3ms] q[0]; x q[0]; delay[1000us] q[1]; y q[1];", [0.001, "y", 0.002, "x"]),
        ("delay[1ms] q[0]; cx q[0], q[1]; delay[2 * 1ms] q[1];", [0.001, "cx", 0.002]),
        ("delay[1ms] q[0]; barrier q; delay[1ms] q[1];", [0.001, "barrier", 0.001]),
        ("input duration t; delay[t / 2]; x q[0]; measure q; delay[1s] q;", [0.25, "x"]),
    ],
)
def test_delays_on_different_qubits_overlap(body, played):
    gates = expand(v3(body), t=0.5).gates
    assert [gate.value if gate.name == "idle" else gate.name for gate in gates] == played


def test_the_doubtful_phase_of_u_is_named_only_where_it_shows():
    assert "taken as in Qiskit" in expand(v3("ctrl @ U(1, 2, 3) q[0], q[1];")).warnings[0]
    assert not expand(v3("inv @ U(1, 2, 3) q[0]; cu(1, 2, 3, 4) q[0], q[1];")).warnings


DOUBLING = "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }} " for k in range(60))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("bit c; if (c) x q[0];", "a condition"),
        ("while (true) { x q[0]; }", "a condition"),
        ("reset q[0];", "a reset"),
        ("bit c = measure q[0]; cx q[1], q[0];", "follows a measurement"),
        ("qubit r;", "4 qubits, and the molecule only 3"),
        ("qubit[10**15] r;", "only 3 spins"),
        ("x $3;", "only 3 spins"),
        ("x q[3];", "outside its register"),
        ("x q[0:10**15];", "outside its register"),
        ("x r;", "'r' is not a qubit"),
        ("cx q[0], q[0];", "one qubit twice"),
        ("cx q[0:1], q;", "same size"),
        ("cx q[0];", "takes 0 parameters and 2 qubits"),
        ("H q[0];", "Did you mean 'h'"),
        ("gate f a { f a; } f q[0];", "'f' is not a known gate"),
        ("gate f a { x q[1]; } f q[0];", "only on its own qubits"),
        ("rx(1/2) q[0];", "decimal point"),
        ("rx(1.0/0) q[0];", "no finite value"),
        ("rx(sqrt(-1)) q[0];", "no finite value"),
        ("rx(9**9**9**9) q[0];", "no finite value"),
        ("rx(theta) q[0];", "'theta' has no value"),
        ("input float a;", r'sweep = \{ "a"'),
        ("delay[100dt] q;", "Use ns, us"),
        ("delay[2] q;", "needs a unit"),
        ("delay[-1ms] q;", "must be positive"),
        ("pow(0.5) @ rzz(1) q[0], q[1];", "Write this one out"),
        ('include "mine.inc";', "only qelib1.inc and stdgates.inc"),
        ("def f(qubit a) { x a; }", "not supported"),
        ("x q[0] y q[1];", "not valid OpenQASM"),
        ("for int k in [0:10**15] { }", "over 100000 steps"),
        ("for int k in [0:10**15] { x q[0]; }", "over 5000 gates"),
        ("pow(10**15) @ x q[0];", "over 5000 gates"),
        (f"gate g0 a {{ x a; }} {DOUBLING} g60 q[0];", "over 5000 gates"),
        (f"gate g0 a {{ }} {DOUBLING} g60 q[0];", "over 100000 steps"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_run_is_named_with_its_line(body, message):
    with pytest.raises(InputError, match=rf"^c\.qasm: line 4: .*{message}"):
        expand(v3(body))


def test_qiskits_version_2_delay_is_refused_since_it_has_no_unit():
    circuit = QuantumCircuit(1)
    circuit.delay(2, unit="ms")
    with pytest.raises(InputError, match=r"line 5: .*Export version 3"):
        expand(qasm2.dumps(circuit))


@pytest.mark.parametrize(
    "text", ["", "rx(" + "(" * 5000, "rx(" + "9" * 5000 + ") $0;", "\0\1\0\0\2"], ids=range(4)
)
def test_other_files_are_refused(text):
    with pytest.raises(InputError, match=r"^c\.qasm"):
        expand(text)
