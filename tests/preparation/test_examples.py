"""The requests in examples/, from the plan to the result."""

import json

import numpy as np
import pytest

import nmrplan
from tests import dense
from tests.preparation.sample import prepared
from tests.preparation.support import against
from tests.support import ROOT


def states(example, tmp_path):
    """Those of result.json, from simulated data and no flags."""
    nmrplan.plan(ROOT / "examples" / f"{example}.toml", out=(queue := tmp_path / "queue"))
    nmrplan.simulate(queue, out=tmp_path / "data")
    nmrplan.reconstruct(queue, tmp_path / "data", out=tmp_path / "result")
    return json.loads((tmp_path / "result" / "result.json").read_text())["states"]


def test_the_bell_state(tmp_path):
    bell = states("bell", tmp_path)[0]
    assert 0.97 < bell["fidelity"]["value"] < 1.01
    for pauli, wanted in {"XX": 1, "YY": -1, "ZZ": 1, "ZI": 0, "XY": 0}.items():
        assert bell["paulis"][pauli]["expectation"]["value"] == pytest.approx(wanted, abs=0.03)


def test_the_decay_gives_the_t2_of_the_carbon(tmp_path):
    curve = [
        (s["parameters"]["t"], s["paulis"]["IX"]["value"]) for s in states("t2-decay", tmp_path)
    ]
    times_s, values = np.transpose(curve)
    assert len(times_s) == 7
    assert values == pytest.approx(0.25145 * np.exp(-times_s / 0.3), abs=0.003)


def test_the_energy_of_hydrogen(tmp_path):
    terms = {"II": -1.052373, "IZ": 0.397937, "ZI": -0.397937, "ZZ": -0.01128, "XX": 0.180931}
    hamiltonian = sum(weight * dense.pauli(text) for text, weight in terms.items())
    swept = [state for state in states("hydrogen", tmp_path) if "parameters" in state]
    assert len(swept) == 9
    for state in swept:
        half = np.radians(state["parameters"]["theta"] / 2)
        vector = np.array([0, np.cos(half), np.sin(half), 0])
        energy = vector @ hamiltonian.real @ vector
        assert state["observable"]["value"] == pytest.approx(energy, abs=0.02)
    lowest = min(swept, key=lambda state: state["observable"]["value"])
    assert lowest["parameters"] == {"theta": -12.8}


def test_the_w_state(tmp_path):
    manifest = nmrplan.plan(ROOT / "examples" / "w-state.toml", out=tmp_path / "queue")
    w = np.array([0, 1, 1, 0, 1, 0, 0, 0]) / np.sqrt(3)
    assert against(manifest.sample.system, prepared(tmp_path / "queue", manifest, "w"), w)[0] > 0.99
