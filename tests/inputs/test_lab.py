import unicodedata

import pytest

from nmrplan.errors import InputError, MissingFileError
from nmrplan.inputs.paths import stored_name
from tests.inputs.files import MOLECULE
from tests.support import make_job


@pytest.mark.parametrize(("stored", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_a_file_is_found_however_its_accents_are_stored(tmp_path, stored, typed):
    for name in ("molecules/éther.toml", "Zoë/éther.toml"):
        path = tmp_path / unicodedata.normalize(stored, name)
        path.parent.mkdir()
        path.write_text(MOLECULE, encoding="utf-8")
    for reference in ("Éther", f"{tmp_path.as_posix()}/Zoë/éther.toml"):
        job = make_job(unicodedata.normalize(typed, reference), lab=tmp_path)
        assert job.molecule.name == "chloroform µ"


def test_the_exact_spelling_wins():
    both = ["e\u0301", "\u00e9"]
    assert [stored_name(name, both) for name in [*both, "e"]] == [*both, "e"]


@pytest.mark.parametrize(
    ("there", "message"),
    [
        ("sample.toml.txt", "but sample.toml.txt does"),
        ("Sample.TOML.toml", "but Sample.TOML.toml does"),
        ("samples.toml", "Did you mean samples.toml"),
        ("other.toml", "Check the path"),
    ],
)
def test_a_missing_file_names_its_near_match(tmp_path, there, message):
    (tmp_path / there).touch()
    with pytest.raises(MissingFileError, match=message):
        make_job((tmp_path / "sample.toml").as_posix())


def test_a_labs_file_that_notepad_renamed_is_named(tmp_path):
    (tmp_path / "molecules").mkdir()
    for name in ("mine", "chloroform"):
        (tmp_path / f"molecules/{name}.toml.txt").touch()
    with pytest.raises(InputError, match=r"mine\.toml\.txt is not read"):
        make_job("mine", lab=tmp_path)
    assert "chloroform.toml.txt is not read" in make_job(lab=tmp_path).warnings[0]


@pytest.mark.parametrize(
    "keys",
    [{"molecule": "x"}, {"spectrometer": "x"}, {"more": "[[preparation]]\nname='a'\nblock='x'"}],
)
def test_an_unknown_name_points_to_the_lab_and_the_list(tmp_path, keys):
    with pytest.raises(InputError, match=r"--lab DIR.*`nmrplan list`"):
        make_job(**keys)
    with pytest.raises(InputError, match=r"of the lab folder.*`nmrplan list`"):
        make_job(**keys, lab=tmp_path)
