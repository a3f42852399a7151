from dataclasses import replace

import numpy as np
import pytest

from nmrplan.design.tasks import task_targets
from nmrplan.designer import spec_of
from nmrplan.errors import InputError
from nmrplan.inputs.request import Tomography
from nmrplan.spins.pauli import parse_pauli, pauli_text
from tests import dense
from tests.design.support import check_against_matrices, design_for, job_for, strings


def named(job):
    return {pauli_text(code, len(job.system)) for code in spec_of(job).targets.codes.tolist()}


def test_marginals_by_weight():
    job = job_for("crotonic-acid-4", 'task = "marginals"', "max_weight = 2")
    assert named(job) == {text for text in strings(4) if text.count("I") >= 2}
    assert len(spec_of(job).targets.subsystems) == 6


def test_a_weight_over_the_size_is_the_whole_state():
    assert named(job_for("chloroform", 'task = "marginals"', "max_weight = 9")) == set(strings(2))


def test_marginals_by_subsystem():
    job = job_for("crotonic-acid-4", 'task = "marginals"', 'subsystems = [["C4", "C1"], ["C2"]]')
    pair = {a + "II" + b for a, b in strings(2)}
    assert named(job) == pair | {"IXII", "IYII", "IZII"}
    assert spec_of(job).targets.subsystems == ((0, 3), (1,))


def test_listed_paulis_are_all_that_is_measured():
    design = design_for("chloroform", 'task = "paulis"', 'paulis = ["XY", "ZI", "YY"]')
    assert design.targets == ("XY", "YY", "ZI")
    assert len(design.readouts) == 2
    check_against_matrices(design)


@pytest.mark.parametrize("kind", ["vector", "sparse", "matrix", "tiny matrix"])
def test_fidelity_weights_are_traces(kind):
    random = np.random.default_rng(5)
    entries = random.normal(size=(8, 8)) + 1j * random.normal(size=(8, 8))
    if "matrix" in kind:
        state = sigma = (entries + entries.conj().T) * (1e-9 if "tiny" in kind else 1)
    else:
        state = entries[0] * ([0, 1, 0, 0, 1, 0, 1, 0] if kind == "sparse" else 1)
        state = state / np.linalg.norm(state)
        sigma = np.outer(state, state.conj())
    job = replace(job_for("alanine", 'task = "fidelity"', 'target = "w"'), target_state=state)
    got = {pauli_text(code, 3): weight for code, weight in spec_of(job).targets.weights.items()}
    traces = {text: np.trace(sigma @ dense.pauli(text)).real for text in strings(3)}
    assert got == pytest.approx(
        {t: w for t, w in traces.items() if abs(w) > 1e-14}, rel=1e-12, abs=0
    )


def test_ghz_of_twelve_spins_has_its_stabilisers():
    job = job_for("dichlorocyclobutanone-12", 'task = "fidelity"', 'target = "ghz"')
    weights = spec_of(job).targets.weights
    assert len(weights) == 2**12 - 1
    assert np.allclose(np.abs(list(weights.values())), 1)


def test_the_identity_is_no_target():
    job = job_for("chloroform", 'task = "fidelity"', 'target = "bell"')
    with pytest.raises(ValueError, match="multiple of the identity"):
        spec_of(replace(job, target_state=np.eye(4, dtype=complex)))


@pytest.mark.parametrize(
    ("tomography", "words"),
    [
        ([], "16,777,215 Paulis, over the limit of 65,535"),
        (['task = "marginals"', "max_weight = 6"], "over the limit of 65,535"),
        (['task = "fidelity"', 'target = "w"'], "over the limit of 65,535"),
        (['task = "marginals"', "max_weight = 4"], "over the limit of 20,000"),
    ],
)
def test_oversize_tasks_are_refused(tomography, words):
    with pytest.raises(InputError, match=f"test.toml: tomography.task.*{words}"):
        design_for("dichlorocyclobutanone-12", *tomography)


def targets_of(task, **values):
    return task_targets(Tomography.model_construct(task=task), 2, **values)


def texts(targets):
    return {pauli_text(code, 2) for code in targets.codes.tolist()}


def test_fidelity_takes_the_paulis_of_every_circuit():
    bell, plus_zero = np.array([[1, 0, 0, 1], [1, 0, 1, 0]], complex) / np.sqrt(2)
    targets = targets_of("fidelity", states=[bell, np.outer(plus_zero, plus_zero)])
    assert texts(targets) == {"XX", "YY", "ZZ", "XI", "IZ", "XZ"}
    assert targets.weights is None
    assert targets.sums[0][parse_pauli("YY")] == pytest.approx(-1 / 4)
    with pytest.raises(ValueError, match="needs a state"):
        targets_of("fidelity")


def test_an_observable_skips_its_constant_and_its_zeros():
    terms = {parse_pauli(t): w for t, w in {"II": -1.0, "XX": 0.2, "YY": 0.0, "ZI": 0.4}.items()}
    assert texts(targets_of("observable", terms=terms)) == {"XX", "ZI"}
    with pytest.raises(ValueError, match="constant"):
        targets_of("observable", terms={0: 1.0})


def test_a_standard_needs_one_product_of_z():
    xx, zz = parse_pauli("XX"), parse_pauli("ZZ")
    assert texts(targets_of("observable", terms={xx: 1.0}, standard=True)) == {"XX", "ZI"}
    assert texts(targets_of("paulis", paulis=[xx, zz], standard=True)) == {"XX", "ZZ"}
