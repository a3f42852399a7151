from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrplan.spins.gates import Gate
from nmrplan.spins.lines import multiplet, readable_terms
from nmrplan.spins.pauli import conjugate, pauli_text
from nmrplan.spins.system import Spin, SpinSystem
from tests import dense
from tests.support import make_job


def readable_by_definition(system, spin, resolution_hz):
    size = len(system)
    lines = sorted(
        (system.spins[m].offset_hz + np.dot(signs, system.couplings_hz[m]) / 2, m, signs)
        for m in range(size)
        for signs in product([1, -1], repeat=size)
        if signs[m] == 1 and system.spins[m].nucleus == system.spins[spin].nucleus
    )
    groups = [[lines[0]]]
    for line in lines[1:]:
        if line[0] - groups[-1][-1][0] >= resolution_hz:
            groups.append([])
        groups[-1].append(line)
    own = [group for group in groups if any(m == spin for _, m, _ in group)]
    return {
        "".join(letters)
        for letters in product(*["XY" if k == spin else "IZ" for k in range(size)])
        if all(
            len(
                {
                    (m, np.prod([s for s, c in zip(signs, letters, strict=True) if c == "Z"]))
                    for _, m, signs in group
                }
            )
            == 1
            for group in own
        )
    }


@given(
    st.lists(
        st.tuples(st.sampled_from(["1H", "13C"]), st.integers(-60, 60)), min_size=4, max_size=4
    ),
    st.lists(st.integers(-12, 12), min_size=16, max_size=16),
    st.sampled_from([0.5, 1.0, 3.0]),
)
def test_readable_terms_follow_the_definition(spins, couplings, resolution_hz):
    upper = np.triu(np.reshape(couplings, (4, 4)), 1)
    system = SpinSystem(
        tuple(Spin(str(k), *spin) for k, spin in enumerate(spins)),
        tuple(map(tuple, upper + upper.T)),
    )
    for spin in range(4):
        found = {pauli_text(code, 4) for code in readable_terms(system, spin, resolution_hz)}
        assert found == readable_by_definition(system, spin, resolution_hz)


def test_a_line_turns_at_its_own_frequency():
    system = SpinSystem((Spin("H", "1H", 30.0), Spin("C", "13C", -7.0)), ((0, 20.0), (20.0, 0)))
    u = dense.expm(-1j * dense.hamiltonian(system) * 0.003)
    for mask, hz in zip(*multiplet(system, 0), strict=True):
        state = dense.pauli("XI") + (-1 if mask else 1) * dense.pauli("XZ")
        signal = np.trace(u @ state @ u.conj().T @ (dense.pauli("XI") + 1j * dense.pauli("YI")))
        assert signal / 4 == pytest.approx(np.exp(2j * np.pi * hz * 0.003))


@pytest.mark.parametrize(
    ("molecule", "resolution_hz", "missed"), [("alanine", 2, 9), ("crotonic-acid-7", 1, 12969)]
)
def test_paulis_out_of_reach_of_rotations(molecule, resolution_hz, missed):
    system = make_job(molecule).system
    size, reached = len(system), set()
    terms = np.concatenate([readable_terms(system, k, resolution_hz) for k in range(size)])
    for names in product(["", "rx", "ry"], repeat=size):
        gates = [Gate(name, (k,)) for k, name in enumerate(names) if name]
        reached.update(conjugate(terms, gates)[0].tolist())
    assert 4**size - 1 - len(reached) == missed
