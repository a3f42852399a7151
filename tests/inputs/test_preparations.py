from pathlib import Path

import numpy as np
import pytest

from nmrplan.errors import InputError
from nmrplan.inputs.job import parse_job
from nmrplan.inputs.lab import Lab
from nmrplan.spins.gates import Gate
from tests.inputs.files import load
from tests.support import ROOT, make_job


def prepared(keys, **options):
    return make_job(more=f"[[preparation]]\nname = 'a'\n{keys}", **options).preparations


@pytest.mark.parametrize("start", ["pseudo-pure", "Pseudopure", "pseudo_pure", "pseudo pure"])
def test_start_gates_and_target(start):
    (one,) = prepared(f"start = '{start}'\ngates = [['ry', 'C', 60]]\ntarget = '01'")
    assert (one.start, one.gates) == ("pseudo-pure", (Gate("ry", (1,), 60),))
    assert np.array_equal(one.target, [0, 1, 0, 0])


def test_gates_may_follow_a_block_but_a_start_may_not_precede_it(tmp_path):
    (tmp_path / "preparations").mkdir()
    (tmp_path / "preparations/pps.toml").write_text("vendor = 'bruker'\nbody = '10u'")
    (one,) = prepared("block = 'pps'\ngates = [['h', 'H']]", lab=tmp_path)
    assert (one.block.name, one.gates) == ("pps", (Gate("h", (0,)),))
    with pytest.raises(InputError, match="either start or block"):
        prepared("block = 'pps'\nstart = 'pseudo-pure'", lab=tmp_path)


def test_a_gradient_needs_a_coil(tmp_path):
    assert prepared("gates = [['gradient']]")[0].gates == (Gate("gradient"),)
    profile = (ROOT / "spectrometer_profiles/bruker-500.toml").read_text()
    (tmp_path / "p.toml").write_text(profile.replace("[gradient]", "").replace("gauss_per", "#"))
    with pytest.raises(InputError, match=r"preparation\[1\].gates: .*\[gradient\]"):
        prepared("gates = [['gradient']]", spectrometer=(tmp_path / "p.toml").as_posix())


def test_a_sweep_gives_every_combination():
    found = prepared(
        "gates = [['ry', 'H', 'h'], ['idle', 't / 2'], ['t', 'H'], ['zz', 'H', 'C', '-h']]\n"
        "sweep = { h = [30, '60'], t = { start = 0, stop = 0.4, count = 5 } }"
    )
    assert [one.name for one in found] == [f"a_{number:02}" for number in range(1, 11)]
    assert (found[8].parameters, found[8].sweep) == ({"h": 60, "t": 0.3}, "a")
    assert found[8].gates == (
        Gate("ry", (0,), 60), Gate("idle", (), 0.15), Gate("t", (0,)), Gate("zz", (0, 1), -60)
    )  # fmt: skip


def test_a_sweep_may_be_a_numpy_array():
    entry = {"name": "a", "gates": [["rx", "H", "x"], ["ry", "C", np.float32(5)]]}
    entry["sweep"] = {"x": np.arange(3)}
    request = {"molecule": "chloroform", "spectrometer": "bruker-500", "preparation": [entry]}
    found = parse_job(request, Path("r"), Lab()).preparations
    assert [[gate.value for gate in one.gates] for one in found] == [[0, 5], [1, 5], [2, 5]]


RX = "gates = [['rx', 'H', 'x']]\n"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (RX + "sweep = { x = [1], H = [2] }", r"sweep: nothing uses 'H'"),
        (RX + "sweep = { y = [1] }", "'x' is not in the sweep, which has y"),
        (RX, "'x' is not a number of degrees"),
        (RX + "sweep = { x = [] }", "sweep.x"),
        (RX + "sweep = { x = [1, nan] }", r"sweep.x\[2\]: nan is not a finite"),
        (RX + "sweep = { x = { start = 0, stop = 1 } }", "count: this key is missing"),
        (RX + "sweep = { '../x' = [1] }", "letters, digits and _"),
        (RX + "sweep = { x = [1] }\n[[preparation]]\nname = 'A_1'", "used twice"),
        (RX + f"sweep = {{ x = {[*range(80)]}, y = {[*range(80)]} }}", "6400 preparations"),
        ("gates = [['rx', 'H', 'x * pi']]\nsweep = { x = 1 }", "'pi' has no value"),
        ("gates = [['rx', 'H', 'x +']]\nsweep = { x = 1 }", "not a formula"),
        ("gates = [['idle', 't']]\nsweep = { t = [1, -1] }", "-1 seconds is out of range"),
        (RX + "circuit = 'c.qasm'", "either gates or circuit"),
        ("circuit = 'gone.qasm'", r"circuit: gone\.qasm does not exist"),
    ],
    ids=range(14),
)
def test_bad_preparations(keys, message):
    with pytest.raises(InputError, match=message):
        prepared(keys)


def test_a_circuit_beside_the_request_takes_its_inputs_from_the_sweep(tmp_path):
    (tmp_path / "c.qasm").write_bytes("input float a;\r\nqubit[2] q; ry(a) q[1];".encode("utf-16"))
    keys = f"[[preparation]]\nname = 'a'\ncircuit = 'c.qasm'\nsweep.a = [{np.pi / 3}, {np.pi}]\n"
    job = load(tmp_path, more=keys)
    assert [one.gates for one in job.preparations] == [(Gate("ry", (1,), a),) for a in (60, 180)]
    assert "circuit c.qasm" in job.sha256 and 'start = "pseudo-pure"' in job.warnings[0]
    assert load(tmp_path, more=keys + "start = 'thermal'").warnings == ()
    with pytest.raises(InputError, match="nothing uses 'b'"):
        load(tmp_path, more=keys + "sweep.b = 1")
    with pytest.raises(InputError, match=r"r\.toml: preparation\[1\].circuit: .*c\.qasm: line 1"):
        load(tmp_path, more=keys.replace("sweep.a", "sweep.b"))


def test_the_gates_of_all_preparations_are_limited(monkeypatch):
    monkeypatch.setattr("nmrplan.inputs.preparations.MAX_GATES_IN_ALL", 2)
    with pytest.raises(InputError, match="over 2 gates in all"):
        prepared(RX + "sweep = { x = [1, 2, 3] }")
