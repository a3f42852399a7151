"""How files arrive: slowly, in bursts, busy, unannounced. The threads named are the known cases."""

import errno
import os
import shutil

import pytest

from nmrplan.service.config import Config
from nmrplan.service.intake import Intake
from nmrplan.service.storage.folder import Folder
from tests.service.rig import BAD, GOOD, MOLECULE, PROFILE, SMALL, linux_only, noted, visible
from tests.support import request_text

pytestmark = linux_only


@pytest.fixture
def taken_at(tmp_path):
    """The names that are taken at a time on a clock of the test's own, with default settings."""
    intake = Intake(Config(drop=tmp_path, queue=tmp_path.parent))

    def taken(now):
        with Folder.open(tmp_path) as drop:
            intake.scan(drop, now)
            return [name for name, _ in intake.due(now) if intake.ready(drop, name, now)]

    return taken


def test_a_valid_first_half_is_not_taken_while_it_grows(tmp_path, taken_at):
    with (tmp_path / "r.toml").open("w", buffering=1) as file:
        for step, line in enumerate(GOOD.splitlines(keepends=True)):
            file.write(line)
            assert taken_at(1.9 * step) == taken_at(1.9 * step + 1.89) == []
    assert taken_at(1.9 * step + 2.01) == ["r.toml"]


@pytest.mark.parametrize(
    ("text", "after_s"),
    [
        (GOOD, 2),
        (GOOD.rstrip(), 2),
        (GOOD + "    ", 2),
        ("molecule = chloroform\n", 6),
        (GOOD + "[acquisition]\nrecycle_s = 1", 20),
        (GOOD + "[[preparation]]\ngates = [\n", 20),
        ('molecule = "chlo', 20),
        ('molecule = "x"\n', 20),
        ("# The first line of a molecule file\n", 20),
        ("", 20),
        ("mol" + "\0" * 99, 20),
    ],
)
def test_a_file_that_looks_unfinished_gets_longer(tmp_path, taken_at, text, after_s):
    (tmp_path / "r.toml").write_text(text)
    os.utime(tmp_path / "r.toml", (0, 0))  # a file server's clock counts for nothing
    assert taken_at(0) == taken_at(after_s - 0.1) == []
    assert taken_at(after_s) == ["r.toml"]


def test_a_file_replaced_with_the_same_size_and_time_settles_anew(tmp_path, taken_at):
    for now, name in enumerate("ab"):
        (tmp_path / name).write_text(noted(name))
        os.utime(tmp_path / name, (0, 0))
        (tmp_path / name).replace(tmp_path / "r.toml")
        assert taken_at(now) == []
    assert taken_at(2.5) == []
    assert taken_at(3) == ["r.toml"]


def test_which_names_are_requests(tmp_path, taken_at):
    requests = ["a.toml", "b.TOML", "c.toml.txt", "d e.Toml.TXT"]
    others = [".a.toml", ".a.toml.swp", "a.toml~", "~$a.toml", "#a.toml#", ".#a.toml", "a.txt"]
    for name in [*requests, *others, "a.toml.part", "a.toml.lock", "a.toml.error.txt"]:
        (tmp_path / name).write_text(GOOD)
    (tmp_path / "folder.toml").mkdir()
    (tmp_path / "molecule.toml").write_text(MOLECULE)
    taken_at(0)
    assert taken_at(1000) == requests


def test_names_as_people_save_them(served):
    served.put("notepad.toml.txt", GOOD.replace("\n", "\r\n").encode("utf-16"))
    served.put("LOUD.TOML")
    served.succeeds("notepad.toml.txt")
    served.succeeds("LOUD.TOML")
    served.put(f"{'n' * 250}.toml")
    assert "not a plain file name" in served.fails(f"{'n' * 220}.toml")
    served.put(odd := os.fsdecode(b"two\nlines\xff.toml"))
    assert "not a plain file name" in served.fails(odd)
    served.logs("failed two\\nlines\\udcff.toml: ")


def test_a_slow_writer_whose_first_half_was_claimed(served):
    (served.control / "open").unlink(missing_ok=True)
    with (path := served.put(".slow", noted("gate"))).open("a") as file:
        path.rename(served.drop / "slow.toml")
        served.runs("slow")
        file.write("[acquisition]\nrecycle_s = 7.25\n")
    served.open_gate()
    assert served.succeeds("slow.toml")["recycle_s"] == 7.25
    assert not (served.queue / "slow-2").exists()


@pytest.mark.parametrize("first", [b"", bytes(len(GOOD))], ids=["paperless-ngx 1279", "14219"])
def test_a_file_that_is_filled_later(served, first):
    path = served.put(f"filled{len(first)}.toml", first)
    served.pass_by()
    with path.open("r+") as file:
        file.write(GOOD)
    served.succeeds(path.name)


@pytest.mark.parametrize(
    ("call", "code"),
    [
        ("open", errno.EBUSY),
        ("rename", errno.EBUSY),
        ("open", errno.EACCES),
        ("rename", errno.EACCES),
    ],
    ids=["paperless-ngx 9698", "9698 on rename", "watchdog 787", "787 on rename"],
)
def test_a_busy_file_is_tried_again(served, call, code):
    name = f"busy-{call}-{code}.toml"
    served.faults([[call], name, code])
    served.put(name)
    served.hit()
    served.pass_by()
    served.faults()
    served.succeeds(name)


def test_a_burst(served):
    """paperless-ngx 9277: files of a bulk copy reported as not found."""
    names = [f"burst{n:03}.toml" for n in range(200)]
    for number, name in enumerate(names):
        served.put(name, BAD if number % 20 else GOOD)
    for number, name in enumerate(names):
        assert "unobtainium" in served.fails(name) if number % 20 else served.succeeds(name)
    assert len(list(served.queue.glob("burst*"))) == 10


def test_a_file_announced_again_is_not_planned_again(served):
    """watchdog 850."""
    path = served.put("old.toml")
    served.succeeds("old.toml")
    for _ in range(3):
        (served.done / path.name).touch()
        served.drop.touch()
    served.pass_by()
    assert len(served.runs("old")) == len(list(served.queue.glob("old*"))) == 1


def test_with_no_events_at_all(rig):
    """paperless 482 and watchdog 420, 452 and 825: a share, remounted or lost, and lost events."""
    rig.put("before.toml")
    rig.start(events=False).succeeds("before.toml")
    rig.faults([["listdir", "stat", "open"], "/drop", errno.EHOSTDOWN])
    rig.hit(3)
    rig.put("outage.toml")
    rig.faults()
    rig.succeeds("outage.toml")
    rig.settled()
    shutil.rmtree(rig.drop)
    rig.logs("drop: No such file")
    rig.drop.mkdir()
    for number in range(40):
        rig.put(f"{number}.toml", BAD)
    rig.put("after.toml")
    rig.succeeds("after.toml")
    rig.until(lambda: len(visible(rig.failed)) == 80)
    assert visible(rig.queue) == ["after", "before", "outage"]


def test_events_wake_the_loop_also_in_a_recreated_folder(rig):
    rig.start(scan_s=3600).logs("is ready")
    rig.put("first.toml", noted("gate"))
    rig.runs("first")  # a running job keeps the loop turning, but not scanning
    (rig.root / "new").mkdir()
    shutil.rmtree(rig.drop / ".nmrplan")
    (rig.root / "new").replace(rig.drop)
    rig.open_gate()
    rig.succeeds("first.toml")
    rig.put("second.toml")
    rig.succeeds("second.toml")


def test_a_request_waits_for_its_molecule(served):
    served.put("needy.toml", request_text("parts/late.toml", more=SMALL))
    served.logs("late.toml does not exist")
    served.put("parts/late.toml", MOLECULE[: MOLECULE.index("isotope") + 12])
    served.logs("late.toml looks cut short")
    served.put("parts/late.toml", MOLECULE)
    assert served.succeeds("needy.toml")["inputs"]["molecule"]["couplings_hz"]


def test_a_molecule_beside_its_request_is_no_request(served):
    served.put("beside.toml", MOLECULE)
    served.put("user.toml", request_text("beside.toml", more=SMALL))
    served.succeeds("user.toml")
    served.logs("left beside.toml")
    assert (served.drop / "beside.toml").exists()
    assert "beside.toml" not in [entry["file"] for entry in served.status()["waiting"]]


def test_patience_ends(rig):
    rig.put("needy.toml", request_text("never.toml"))
    rig.put("empty.toml", "")
    rig.put("broken.toml", "molecule = chloroform")
    rig.put("secret.toml")
    rig.faults([["open"], "secret.toml", errno.EACCES])
    assert rig.start("--once", patience_s=0.2).exit_status() == 0
    assert "never.toml does not exist" in rig.fails("needy.toml")
    assert "molecule: this key is missing" in rig.fails("empty.toml")
    assert "Put text in quotes" in rig.fails("broken.toml")
    assert "Make it readable" in rig.fails("secret.toml")


def test_lab_files_take_effect_at_once(served):
    for number, field in enumerate(["500.13", "500.27"]):
        served.put("spectrometer_profiles/ours.toml", PROFILE.replace("500.13", field), served.lab)
        served.put(f"lab{number}.toml", request_text(spectrometer="ours", more=SMALL))
        profile = served.succeeds(f"lab{number}.toml")["inputs"]["profile"]
        assert profile["field_mhz_1h"] == float(field)
