from pathlib import Path

import numpy as np
import pytest

from nmrplan.errors import InputError
from nmrplan.inputs.lab import Lab
from nmrplan.inputs.states import load_state
from nmrplan.spins.gates import Gate
from nmrplan.spins.pauli import parse_pauli
from tests.inputs.files import MOLECULE, load
from tests.support import make_job


def task(name, more=""):
    return f"[tomography]\ntask = '{name}'\n{more}"


def test_the_terms_of_an_observable():
    job = make_job(
        more=task("observable", "terms = { II = -1.05, zi = 0.39, XY = '0.18', ZZ = 0 }")
    )
    assert job.terms == {0: -1.05, parse_pauli("ZI"): 0.39, parse_pauli("XY"): 0.18}


def test_calibration_leaves_room_for_lines_that_are_further_out(tmp_path):
    molecule = MOLECULE.replace("215.5", "700")
    assert load(tmp_path, molecule).acquisitions["1H"].sweep_hz == 1000
    assert load(tmp_path, molecule, more=task("calibration")).acquisitions["1H"].sweep_hz == 2000


def test_a_process_and_its_rounded_target(tmp_path):
    hadamard = np.kron([[1, 1], [1, -1]], np.eye(2)) / np.sqrt(2)
    np.save(tmp_path / "u.npy", hadamard.round(3))
    more = task("Gate fidelity", "[process]\ngates = [['h', 'H']]\ntarget = 'u.npy'")
    process = load(tmp_path, more=more).process
    assert process.gates == (Gate("h", (0,)),) and np.allclose(process.target, hadamard)
    for other in (np.ones((4, 4)), np.ones(4) / 2, np.full((4, 4), np.nan)):
        np.save(tmp_path / "u.npy", other)
        with pytest.raises(InputError, match=r"process\.target: .*not a unitary"):
            load(tmp_path, more=more)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (task("observable"), "needs terms"),
        (task("observable", "terms = { XXX = 1 }"), "terms: 'XXX' is not a Pauli"),
        (task("observable", "terms = { XX = 1, xx = 2 }"), "given twice"),
        (task("observable", "terms = { II = 1, XX = 0 }"), "nothing to measure"),
        (task("full", "terms = { XX = 1 }"), 'Set task = "observable"'),
        (task("fidelity"), r"needs target, or a \[\[preparation"),
        (task("calibration", "[[preparation]]\nname = 'a'"), r"Remove \[\[preparation"),
        (task("calibration", "precision = 0.01"), "Remove precision"),
        (task("full", "precision = 0"), "must be above zero"),
        (task("process"), r"needs a table \[process\]"),
        (task("process", "[process]"), "give gates, circuit or block"),
        (task("process", "[process]\nblock = 'b'"), "a block needs target"),
        ("[process]\ngates = []", 'Set task = "process"'),
        ("[acquisition]\nnoise = { 19F = 0.1 }", "noise names 19F"),
        ("[acquisition]\nreferences = ['shim']", "must be 'rf'"),
    ],
    ids=range(15),
)
def test_keys_that_do_not_fit_the_task(more, message):
    with pytest.raises(InputError, match=message):
        make_job(more=more)


def test_a_state_as_an_array_or_a_path(tmp_path):
    np.save(tmp_path / "s.npy", [[3], [4j]])
    for given in ([3, 4j], tmp_path / "s.npy"):
        assert np.allclose(load_state(given, 1, Path(), Lab()), [0.6, 0.8j])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, 0, 0], r"shape \(3,\)"),
        ([[1, 0], [0]], "not a vector or a matrix"),
        ({"a": 1}, "not a vector or a matrix"),
        ([np.nan, 1], "not finite"),
        ([[0, 1], [0, 0]], "not Hermitian"),
    ],
)
def test_bad_arrays(given, message):
    with pytest.raises(InputError, match=message):
        load_state(given, 1, Path(), Lab())
