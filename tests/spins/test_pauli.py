import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nmrplan.spins.dynamics import gates_unitary
from nmrplan.spins.gates import parse_gates
from nmrplan.spins.pauli import all_paulis, conjugate, parse_pauli, pauli_text, pauli_texts
from tests import dense

LABELS = "ABC"
names = st.sampled_from(["rx", "ry", "rz", "zz", "swap"]).flatmap(
    lambda name: st.sampled_from([name, f"-{name}"])
)
gate = st.builds(
    lambda name, order: [name, *order[: 1 if "r" in name else 2]], names, st.permutations(LABELS)
)
circuits = st.lists(gate, max_size=8)


@given(circuits)
def test_conjugation_gives_u_dagger_o_u_with_its_sign(rows):
    u, codes = dense.unitary(rows, LABELS), all_paulis(3)
    for code, image, sign in zip(codes, *conjugate(codes, parse_gates(rows, LABELS)), strict=True):
        expected = u.conj().T @ dense.pauli(pauli_text(code, 3)) @ u
        assert np.allclose(expected, sign * dense.pauli(pauli_text(image, 3)))


@given(circuits)
def test_gate_matrices(rows):
    assert np.allclose(gates_unitary(parse_gates(rows, LABELS), 3), dense.unitary(rows, LABELS))


@given(st.text("IXYZ", min_size=1, max_size=16))
def test_text_round_trip(text):
    assert pauli_text(parse_pauli(text), len(text)) == text
    codes = np.array([parse_pauli(text), parse_pauli(text[::-1])])
    assert pauli_texts(codes, len(text)) == [text, text[::-1]]


def test_after_ry_the_detected_x_reads_plus_z():
    (image,), (sign,) = conjugate([parse_pauli("XZ")], parse_gates([["ry", "H"]], "HC"))
    assert (pauli_text(image, 2), sign) == ("ZZ", 1)
