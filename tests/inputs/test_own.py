from pathlib import Path

import pytest

from tests.support import make_job


def write_pulse(
    lab, name="rx", molecule="chloroform", spectrometer="bruker-500", gates="['rx','H']"
):
    (lab / "pulses").mkdir(exist_ok=True)
    (lab / "pulses/flat.RF").write_text("0 1023 4\n")
    (lab / f"pulses/{name}.toml").write_text(
        f"molecule = '{molecule}'\nspectrometer = '{spectrometer}'\ngates = [{gates}]\n"
        "duration_us = 20\nchannels.1H = { shape = 'flat.RF', pulse90_us = 20 }"
    )


@pytest.mark.parametrize(
    "names",
    [
        {"molecule": "Chloroform.toml"},
        {"molecule": r"..\molecules\chloroform.toml"},
        {"spectrometer": "profiles/bruker-500.TOML"},
    ],
)
def test_a_pulse_may_name_its_files_as_a_request_does(tmp_path, names):
    write_pulse(tmp_path, **names)
    job = make_job(lab=tmp_path)
    assert (len(job.own_pulses), job.warnings) == (1, ())


@pytest.mark.parametrize(
    ("names", "warned"),
    [
        ({"molecule": "cloroform"}, True),
        ({"molecule": "13C chloroform"}, True),
        ({"spectrometer": "bruker500"}, True),
        ({"molecule": "benzene"}, False),
        ({"molecule": "cloroform", "spectrometer": "varian-500"}, False),
    ],
)
def test_a_near_match_is_not_played_but_named(tmp_path, names, warned):
    write_pulse(tmp_path, **names)
    job = make_job(lab=tmp_path)
    assert job.own_pulses == ()
    assert ["rx.toml is not used" in warning for warning in job.warnings] == [True] * warned


def test_the_name_of_another_known_molecule_is_no_near_match(tmp_path):
    write_pulse(tmp_path, molecule="crotonic-acid-7")
    job = make_job("crotonic-acid-4", lab=tmp_path)
    assert job.warnings == make_job("crotonic-acid-4").warnings


@pytest.mark.parametrize("copy", ["rx (old)", "Copy of rx", "rx_2019"])
def test_of_two_files_for_the_same_gates_the_copy_is_named_and_left(tmp_path, copy):
    write_pulse(tmp_path, gates="['rx','H'], ['ry','C']")
    write_pulse(tmp_path, copy, gates="['ry','C',90], ['rx','H']")
    write_pulse(tmp_path, "other", gates="['rx','H'], ['rx','C']")
    job = make_job(lab=tmp_path)
    assert [Path(pulse.source).stem for pulse in job.own_pulses] == ["rx", "other"]
    (warning,) = job.warnings
    assert f"rx.toml and {copy}.toml are for the same gates" in warning
