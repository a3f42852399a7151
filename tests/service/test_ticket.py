"""What a watcher is told of a queue, and of the operator's sample."""

import hashlib

import pytest

from nmrplan.errors import InputError
from nmrplan.inputs.lab import Lab
from nmrplan.planner import plan
from nmrplan.service.ticket import publish_watcher, ticket
from tests.service.rig import MOLECULE, PROFILE


def test_a_watcher_knows_its_sample_by_the_values_and_not_by_the_file(tmp_path):
    (profile := tmp_path / "ours.toml").write_text(
        PROFILE.replace("calibrated = false", "calibrated = true")
    )
    publish_watcher("chloroform", str(profile), Lab(), "/q", "/d", tmp_path / "watcher")
    (script,) = (path.read_text() for path in (tmp_path / "watcher").glob("*.py"))
    same = f"# Another comment.\n{MOLECULE}".encode("utf-16")
    other = MOLECULE.replace("215", "216").encode()
    for number, (text, taken) in enumerate([(same, True), (other, False)]):
        (molecule := tmp_path / "chloroform.toml").write_bytes(text)
        queue = tmp_path / f"queue{number}"
        plan({"molecule": str(molecule), "spectrometer": str(profile)}, out=queue)
        lines = [line.split(" ", 1) for line in ticket(queue, "my run").decode().splitlines()]
        told = dict(lines)
        assert (told["molecule"] in script, told["profile"] in script) == (taken, True)
    assert {value for key, value in lines if key == "file"} == {
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(queue).as_posix()}"
        for path in queue.rglob("*")
        if path.is_file()
    }


def test_no_watcher_is_written_for_an_uncalibrated_profile(tmp_path):
    with pytest.raises(InputError, match="not calibrated"):
        publish_watcher("chloroform", "bruker-500", Lab(), "/q", "/d", tmp_path / "watcher")
    assert not list(tmp_path.iterdir())
