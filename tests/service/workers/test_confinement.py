"""Whoever can write to the drop folder gets a plan, and nothing more."""

import errno
import os
import stat
from pathlib import Path

import numpy as np
import pytest

from nmrplan.errors import InputError, MissingFileError
from nmrplan.inputs.job import parse_job
from nmrplan.service.config import Config
from nmrplan.service.storage.claims import Claims
from nmrplan.service.storage.folder import Folder
from nmrplan.service.storage.names import new_id
from nmrplan.service.workers.confinement import ConfinedLab
from nmrplan.service.workers.planning import within_limits
from tests.service.rig import BAD, GOOD, MOLECULE, PROFILE, linux_only, visible
from tests.support import ROOT, make_job, request_text

pytestmark = linux_only


@pytest.fixture
def outside(tmp_path):
    folder = tmp_path / "outside"
    folder.mkdir()
    (folder / "m.toml").write_text(MOLECULE)
    (folder / "secret.toml").write_text("hunter2")
    return folder


def confined(rig, **settings):
    config = Config(
        drop=rig.drop, queue=rig.queue, lab=rig.lab, **{"settle_s": 0, "patience_s": 0} | settings
    )
    return ConfinedLab(rig.lab, config=config)


def parse(rig, *arguments, **options):
    text = request_text(*arguments, **options)
    return parse_job(text.encode(), rig.drop / "r.toml", confined(rig))


def test_data_comes_from_the_drop_and_lab_folders(rig):
    rig.put("sub/m.toml", MOLECULE)
    rig.put("molecules/ours.toml", MOLECULE, rig.lab)
    np.save(rig.drop / "state.npy", [0, 1, 0, 0])
    for name in [
        "sub/m.toml",
        "x/../sub/m.toml",
        "ours",
        "../lab/molecules/ours.toml",
        "chloroform",
    ]:
        job = parse(rig, name, more='[tomography]\ntask = "fidelity"\ntarget = "state.npy"')
        assert job.molecule.name == "13C chloroform" and job.target_state[1] == 1


@pytest.mark.parametrize(
    "way",
    ["{outside}", "../../outside", "..\\\\..\\\\outside", "link", "../lab/link", "link/../link"],
)
def test_no_path_leads_outside_or_tells_what_is_there(rig, outside, way):
    for folder in (rig.drop, rig.lab):
        (folder / "link").symlink_to(outside)
    messages = set()
    for name in ("m", "secret", "absent"):
        with pytest.raises(InputError) as caught:
            parse(rig, f"{way.format(outside=outside)}/{name}.toml")
        messages.add((caught.type, str(caught.value).replace(f"/{name}.toml", "")))
    assert len(messages) == 1


@pytest.mark.parametrize("plant", [os.symlink, os.link, lambda _, path: os.mkfifo(path)])
def test_links_and_special_files_are_refused(served, outside, plant):
    name = f"planted-{plant.__name__.strip('<>')}"
    plant(outside / "secret.toml", served.drop / f"{name}.toml")
    (served.drop / name).mkdir()
    plant(outside / "secret.toml", served.drop / name / "m.toml")
    served.put(f"names-{name}.toml", request_text(f"{name}/m.toml"))
    for reason in (served.fails(f"{name}.toml"), served.fails(f"names-{name}.toml")):
        assert "is a link or a special file" in reason
        assert "hunter2" not in reason + served.log()
    assert (outside / "secret.toml").read_text() == "hunter2"


@pytest.mark.parametrize("swapped", ["sub", "m.toml"])
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_planted_between_the_check_and_the_open(rig, outside, monkeypatch, swapped, link):
    path = rig.put("sub/m.toml", "harmless")
    victim, target = (path, outside / "m.toml") if swapped == "m.toml" else (path.parent, outside)
    real_open = os.open

    def racing_open(name, *arguments, **options):
        if name == swapped:
            victim.rename(rig.root / "aside")
            (link if target.is_file() else os.symlink)(target, victim)
        return real_open(name, *arguments, **options)

    monkeypatch.setattr(os, "open", racing_open)
    with pytest.raises((InputError, OSError), match=r"Use no links|changed while"):
        confined(rig).read(path, "molecules")


def test_profiles_and_code_never_come_from_the_drop_folder(rig, outside):
    rig.put("hot.toml", PROFILE)
    (rig.lab / "hot.toml").symlink_to(rig.drop / "hot.toml")
    with pytest.raises(InputError, match="only from the lab folder or the bundle"):
        parse(rig, spectrometer="hot.toml")
    with pytest.raises(InputError, match="outside the lab folder"):
        parse(rig, spectrometer="../lab/hot.toml")
    rig.put("preparations/evil.toml", 'vendor = "bruker"\nbody = "go"')
    with pytest.raises(InputError, match="not among the preparations"):
        parse(rig, more='[[preparation]]\nname = "p"\nblock = "evil"')
    for kind in ("templates", "preparations", "pulses"):
        with pytest.raises(InputError, match="only from the lab folder"):
            confined(rig).read(rig.drop / "hot.toml", kind)
    with pytest.raises(InputError, match="outside"):
        parse(rig, str(ROOT / "pyproject.toml"))


def test_a_file_still_being_copied_is_not_used(rig):
    lab = confined(rig, settle_s=3600)
    for path in (rig.put("m.toml", MOLECULE), rig.put("molecules/m.toml", MOLECULE, rig.lab)):
        with pytest.raises(MissingFileError, match="may still be changing"):
            lab.read(path, "molecules")
        lab.reads.start(dict([lab.reads.unsettled]))
        assert lab.read(path, "molecules") == MOLECULE.encode()


def test_a_fault_of_the_labs_share_is_not_the_requests(rig, monkeypatch):
    def broken(*_):
        raise OSError(errno.EIO, "Input/output error")

    path = rig.put("molecules/m.toml", MOLECULE, rig.lab)
    monkeypatch.setattr(Path, "open", broken)
    with pytest.raises(OSError, match="Input/output"):
        confined(rig).read(path, "molecules")


def test_links_planted_where_the_daemon_writes(rig, outside):
    for name in ("done", "failed", ".nmrplan"):
        (rig.drop / name).symlink_to(outside)
    rig.put("good.toml")
    rig.put("bad.toml", BAD)
    rig.drop.chmod(0o2775)
    rig.start().succeeds("good.toml")
    rig.fails("bad.toml")
    assert stat.S_IMODE(rig.failed.stat().st_mode) == 0o2775
    (rig.failed / "r.toml.error.txt").symlink_to(outside / "secret.toml")
    (rig.failed / "r-2.toml").symlink_to(outside / "new.toml")
    rig.put("r.toml", BAD)
    assert "unobtainium" in rig.fails("r-3.toml")
    assert visible(outside) == ["m.toml", "secret.toml"]
    assert (outside / "secret.toml").read_text() == "hunter2"


def test_links_planted_in_a_claim(rig, outside):
    rig.put("r.toml", BAD)
    with Folder.open(rig.drop) as drop:
        claims, job = Claims(drop), new_id()
        claims.claim("r.toml", job)
        (rig.drop / ".nmrplan" / new_id()).symlink_to(outside)
        (rig.drop / ".nmrplan" / job / ".reason").symlink_to(outside / "secret.toml")
        assert claims.ids() == [job]
        claims.file(job, "r.toml", "the reason")
    assert rig.fails("r.toml").startswith("the reason")
    assert (outside / "secret.toml").read_text() == "hunter2"


@pytest.mark.parametrize("key", ["allow_unverified = true", "min_fidelity = 0"])
def test_requests_cannot_switch_verification_off(served, key):
    more = f"[verification]\n{key}\n"
    served.put(name := f"{key.split()[0]}.toml", GOOD + more)
    assert "this daemon takes neither" in served.fails(name)
    job, config = make_job(more=more), Config(drop="d", queue="q", allow_unverified=True)
    assert within_limits(job, config) is job


def test_requests_cannot_raise_the_time_limit(served):
    served.put("greedy.toml", GOOD + "[solver]\ntime_limit_s = 1e6\n")
    manifest = served.succeeds("greedy.toml")
    assert manifest["inputs"]["request"]["solver"]["time_limit_s"] == 1800
    assert any("was cut" in warning for warning in manifest["warnings"])
