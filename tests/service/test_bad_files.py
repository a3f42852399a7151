"""Whatever goes wrong with one file fails that file, and a stalled copy fails nothing."""

import errno
import os
import types
import unicodedata

import pytest

from nmrplan.service.stages import format_status
from nmrplan.service.storage.folder import Folder
from tests.service.rig import GOOD, PROFILE, SMALL, linux_only, noted, visible
from tests.support import request_text

pytestmark = linux_only
OURS = """# Our own sample.
name = "ours"
offsets = "relative"
field_mhz_1h = 500.13
spins = [
  { label = "H", isotope = "1H", offset_hz = 0, t1_s = 10, t2_s = 2 },
  { label = "C", isotope = "13C", offset_hz = 0, t1_s = 15, t2_s = 0.4 },
]
[couplings_hz]
"H-C" = 215.5
"""


def coupling_hz(manifest):
    (value,) = manifest["inputs"]["molecule"]["couplings_hz"].values()
    return value


def test_no_file_stops_the_daemon(rig):
    """The launcher makes the parser, and a step on disk, raise what nobody expects."""
    rig.put("a.toml", '["at line 70"]\n' * 2)
    rig.put("b.toml", "# break the parser\n" + GOOD)
    rig.put("c.toml")
    rig.faults([["open"], "/[.]nmrplan/.*/c.toml", "bug"])
    rig.put("good.toml")
    assert rig.start("--once").exit_status() == 0
    rig.succeeds("good.toml")
    assert rig.fails("a.toml") and "LookupError" in rig.fails("b.toml")
    assert "LookupError" in rig.fails("c.toml")
    assert "Traceback" not in rig.log()


@pytest.mark.parametrize(("stored", "asked"), [("NFD", "NFC"), ("NFC", "NFD")])
@pytest.mark.parametrize("place", ["drop", "lab"])
def test_a_file_is_found_however_its_accents_are_stored(served, place, stored, asked):
    path = f"café-{stored}/éther.toml"
    served.put(unicodedata.normalize(stored, path), OURS, getattr(served, place))
    text = request_text(f"../{place}/{unicodedata.normalize(asked, path)}", more=SMALL)
    served.put(name := f"accent-{place}-{stored}.toml", text)
    assert coupling_hz(served.succeeds(name)) == 215.5


@pytest.mark.parametrize("ends_with", ['"ours"\n', "t2_s = 2 },\n", "]\n", '"H-C" = 21'])
@pytest.mark.parametrize("folder", ["", "sub/"])
def test_a_molecule_whose_copy_stalls(served, folder, ends_with):
    cut = OURS.index(ends_with) + len(ends_with)
    name = f"stalled{cut}{len(folder)}"
    path = served.put(f"{folder}m-{name}.toml", OURS[:cut])
    served.put(f"{name}.toml", request_text(f"{folder}m-{name}.toml", more=SMALL))

    def said():
        reasons = {entry["file"]: entry["reason"] for entry in served.status()["waiting"]}
        return f"m-{name}.toml looks cut short" in (reasons.get(f"{name}.toml") or "")

    served.until(lambda: said() or list(served.drop.glob(f"*/{name}.toml")))
    served.pass_by()
    with path.open("a") as file:
        file.write(OURS[cut:])
    assert coupling_hz(served.succeeds(f"{name}.toml")) == 215.5
    assert path.read_text() == OURS


def test_a_request_does_not_fail_at_once_on_a_new_file_that_may_lack_its_end(served):
    served.put("lacking/m.toml", OURS)
    served.put("lacking.toml", request_text("lacking/m.toml", more=SMALL.replace('"H"', '"F"')))
    served.until(lambda: "lacking.toml: tomography.observe" in served.log())
    assert not (served.failed / "lacking.toml").exists()
    served.put("lacking/m.toml", OURS.replace('"H"', '"F"').replace("H-C", "F-C"))
    assert served.succeeds("lacking.toml")["spins"] == ["F", "C"]


def test_a_whole_file_without_its_last_line_end_only_waits(rig):
    rig.put("m.toml", OURS.rstrip())
    rig.put("spectrometer_profiles/ours.toml", PROFILE.rstrip(), rig.lab)
    rig.put("r.toml", request_text("m.toml", "ours", SMALL) + "[acquisition]\nrecycle_s = 70")
    assert rig.start("--once", patience_s=0.5).exit_status() == 0
    assert coupling_hz(rig.succeeds("r.toml")) == 215.5


def test_a_molecule_that_changes_during_planning_is_read_again(served):
    (served.control / "open").unlink(missing_ok=True)
    served.put("moving/m.toml", OURS)
    served.put("moving.toml", 'note = "gate"\n' + request_text("moving/m.toml", more=SMALL))
    served.runs("moving")
    served.put("moving/m.toml", OURS.replace("215.5", "209"))
    served.open_gate()
    assert coupling_hz(served.succeeds("moving.toml")) == 209


def test_an_input_that_changes_just_after_publishing_is_named(rig):
    for name in ("edited", "copied"):
        rig.put(f"m-{name}.toml", OURS)
        rig.put(f"{name}.toml", request_text(f"m-{name}.toml", more=SMALL))
    with rig.put("open.toml", noted("open")).open("a") as still_open:
        assert rig.start("--once").exit_status() == 0
        still_open.write("[acquisition]\nrecycle_s = 7\n")
    rig.put("m-copied.toml", OURS)
    rig.put("m-edited.toml", OURS.replace("215.5", "215.57"))
    rig.start().logs("changed edited.toml: ")
    rig.logs("changed open.toml: ")
    rig.pass_by()
    warnings = {entry["queue"]: entry["warning"] for entry in rig.status()["done"]}
    assert "m-edited.toml changed just after" in warnings["edited"] and warnings["open"]
    assert warnings["copied"] is None
    assert warnings["edited"] in format_status(rig.status())


def test_stat_and_fstat_may_disagree_on_the_change_time(tmp_path, monkeypatch):
    """On Windows one can give the time of creation, and the other that of the last change."""

    def fstat(descriptor, real=os.fstat):
        status = real(descriptor)
        keys = {key: getattr(status, key) for key in dir(status) if key.startswith("st_")}
        return types.SimpleNamespace(**keys | {"st_ctime_ns": status.st_ctime_ns + 10**9})

    (tmp_path / "r.toml").write_text(GOOD)
    monkeypatch.setattr(os, "fstat", fstat)
    with Folder.open(tmp_path) as drop:
        assert drop.read("r.toml", 999)[0] == GOOD.encode()


@pytest.mark.parametrize("restart", [False, True])
def test_status_gives_the_reason_when_the_queue_folder_is_read_only(rig, restart):
    rig.start().pass_by()
    rig.until(lambda: rig.status()["done"])
    rig.faults([["create", "mkdir", "rename"], "/queue/", errno.EROFS])
    if restart:
        rig.kill()
        rig.start()
    rig.put("r.toml")
    rig.until(lambda: "Read-only" in str([entry["reason"] for entry in rig.status()["waiting"]]))
    assert rig.status()["alive"]
    rig.faults()
    rig.succeeds("r.toml")
    rig.until(lambda: rig.status()["trouble"] is None)
    assert visible(rig.drop) == ["done"]
