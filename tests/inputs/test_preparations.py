import numpy as np
import pytest

from nmrplan.errors import InputError
from nmrplan.spins.gates import Gate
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
