import pytest

from nmrplan.spins.nuclei import GAMMA_RATIO
from tests import dense


@pytest.mark.parametrize("nucleus", GAMMA_RATIO)
def test_ratios_have_the_size_and_sign_of_the_gyromagnetic_ratios(nucleus):
    """The shielding of the reference compound moves a heavy nucleus by up to 1.6%."""
    tolerance = 0.02 if nucleus in ("77Se", "119Sn", "195Pt") else 1e-3
    wanted = dense.GAMMA[nucleus] / dense.GAMMA["1H"]
    assert GAMMA_RATIO[nucleus] == pytest.approx(wanted, rel=tolerance)
