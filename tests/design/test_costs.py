"""What an experiment costs."""

import pytest

from nmrplan.designer import spec_of
from nmrplan.spins.gates import Gate
from tests.design.support import job_for


def test_the_cost_is_time_and_priced_error():
    job = job_for("chloroform", more='[[preparation]]\nname = "a"\ngates = [["zz", "H", "C"]]')
    pulse_s = 12e-6 + 8e-6
    zz_s = 1 / (2 * 215.5) + 2 * pulse_s
    time_s = 5 + 4 * (100 + zz_s + (zz_s + pulse_s) + job.acquisitions["13C"].time_s)
    error_percent = 0.03 + 100 * (zz_s + pulse_s) / 0.3
    gates = (Gate("zz", (0, 1)), Gate("rx", (1,)))
    assert spec_of(job).costs.time_s("13C", gates) == pytest.approx(time_s)
    assert spec_of(job).costs.cost("13C", gates) == pytest.approx(
        time_s + 2 * error_percent, abs=4e-3
    )


def test_turning_like_spins_together_is_cheaper_than_apart():
    costs = spec_of(job_for("trichloroethylene")).costs
    one, other = Gate("rx", (1,)), Gate("rx", (2,))
    assert costs.cost("1H", ()) < costs.cost("1H", (one, other)) < costs.cost("1H", (one,))
