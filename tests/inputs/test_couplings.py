import pytest

from nmrplan.errors import InputError
from nmrplan.inputs.fields import validate
from nmrplan.inputs.molecule import Molecule

SPINS = [{"label": label, "isotope": "13C", "offset_hz": 0} for label in ("C1", "C2", "Cb")]


def matrix(couplings):
    return validate(Molecule, {"spins": SPINS, "couplings_hz": couplings}, "m").coupling_matrix()


@pytest.mark.parametrize(
    "couplings",
    [
        [[0, 54, -1.2], [54, 0, 35], [-1.2, 35, 0]],
        [[0, 54, -1.2], [0, 0, 35], [0, 0, 0]],
        [[0, 0, 0], [54, 0, 0], ["−1.2", 35, 0]],
        [[0], [54, 0], [-1.2, 35, 0]],
        {"C1–C2": 54, "cb − c1": -1.2, "C2-Cb": 35},
    ],
    ids=range(5),
)
def test_forms_of_one_matrix(couplings):
    assert matrix(couplings) == ((0, 54, -1.2), (54, 0, 35), (-1.2, 35, 0))


@pytest.mark.parametrize(
    ("couplings", "message"),
    [
        ([[0, 54], [54, 0]], "3 rows of 3 finite numbers"),
        ([54, -1.2, 35], '"C1-C2" = '),
        ([[0, 54, 1.2], [54, 0, 35], [-1.2, 35, 0]], "C1-Cb is 1.2 Hz above .* -1.2 Hz below"),
        ([[0, 54, 0], [54, 0, 35], [1.2, 35, 0]], "C1-Cb is 0 Hz above"),
        ([[-4320, 54, 0], [54, 0, 35], [0, 35, 0]], "diagonal must be 0"),
        *(({key: 35}, 'as in "C2-Cb"') for key in ("C2Cb", "J_C2Cb", "c2,cb", "C2 Cb", "C2_Cb")),
        ({"J": 35}, 'as in "C1-C2"'),
    ],
)
def test_bad_couplings(couplings, message):
    with pytest.raises(InputError, match=f"couplings_hz.*{message}"):
        matrix(couplings)
