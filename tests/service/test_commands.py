"""`serve` and `status` as an administrator meets them, and the systemd units."""

import errno
import json
import os
import re
import shutil
import socket
import subprocess

import pytest

from nmrplan.errors import InputError
from nmrplan.service.config import FOLDERS, Config, load_config
from nmrplan.service.serve import STOP_WITHIN_S
from tests.service.rig import BAD, TIMEOUT_S, linux_only, noted, visible
from tests.support import ROOT, nmrplan

pytestmark = linux_only
UNITS = ROOT / "systemd"


def test_two_folders_are_all_it_needs(rig):
    rig.queue.rmdir()
    rig.put("r.toml")
    rig.put("bad.toml", BAD)
    # Started in the drop folder, it must not import what is dropped there.
    rig.put("multiprocessing.py", "raise SystemExit(9)")
    rig.launch(
        "-m", "nmrplan", "serve", "--drop", ".", "--queue", "../queue", "--once", cwd=rig.drop
    )
    assert rig.exit_status() == 0
    rig.succeeds("r.toml")
    assert nmrplan("verify", rig.queue / "r").returncode == 0
    events = [line.split()[2] for line in rig.log().splitlines()]
    assert sorted(event for event in events if event != "worker") == sorted(
        ["serving", "claimed", "claimed", "started", "started", "done", "failed", "stopped"]
    )


@pytest.mark.parametrize("same", ["drop", "queue"])
def test_a_second_daemon_says_so(served, tmp_path, same):
    served.logs("serving")
    folders = {"drop": tmp_path / "d", "queue": tmp_path / "q", same: getattr(served, same)}
    result = nmrplan("serve", "--drop", folders["drop"], "--queue", folders["queue"], "--once")
    assert result.returncode == 2
    assert f"{folders[same]}: another nmrplan daemon is already running" in result.stderr


def test_status(rig):
    rig.put("good.toml")
    rig.put("bad\x1b.toml", BAD)
    duration_s = rig.start().succeeds("good.toml")["duration_s"]
    rig.fails("bad\x1b.toml")
    rig.settled()
    rig.put("empty.toml", "")
    rig.put("long.toml", noted("gate"))
    rig.until(lambda: [entry["file"] for entry in rig.status()["running"]] == ["long.toml"])
    status = json.loads(nmrplan("status", "--queue", rig.queue, "--json").stdout)
    assert status["alive"] and status["pid"] == rig.process.pid
    assert [[e["file"] for e in status[state]] for state in ("waiting", "done", "failed")] == [
        ["empty.toml"],
        ["good.toml"],
        ["bad\x1b.toml"],
    ]
    assert status["done"][0]["duration_s"] == status["duration_s"] == duration_s
    rig.kill()
    text = nmrplan("status", "--queue", rig.queue).stdout
    assert "daemon: not running" in text and "waiting: 2" in text and "running: 0" in text
    minutes, seconds = divmod(round(duration_s), 60)
    assert f"good.toml  0:{minutes:02}:{seconds:02}  good" in text
    assert "bad\\x1b.toml" in text and "\x1b" not in text


def test_status_of_a_folder_that_no_daemon_has_used(tmp_path):
    assert "not running" in nmrplan("status", "--queue", tmp_path).stdout
    assert not list(tmp_path.iterdir())
    assert nmrplan("status", "--queue", tmp_path / "typo").returncode == 2


@pytest.mark.parametrize(
    "fault", [[["mkdir"], "/work/", errno.ENOSPC], [["stat"], "r.toml", errno.EIO]]
)
def test_once_neither_waits_for_ever_on_a_bad_disk_nor_claims_success(rig, fault):
    rig.put("r.toml")
    rig.faults(fault)
    assert rig.start("--once", patience_s=0.1).exit_status() == 1
    assert "resumes at the next start" in rig.log() and not visible(rig.failed)


def test_sigterm_while_a_share_hangs(rig):
    assert STOP_WITHIN_S < 9
    rig.start(environment={"STOP_WITHIN_S": "0.1"}).logs("serving")
    rig.faults([["listdir"], "/drop", "hang"])
    rig.until(lambda: rig.lines("hits"))
    rig.process.terminate()
    assert rig.exit_status() == 0


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_ready_and_watchdog(rig, monkeypatch, abstract):
    monkeypatch.chdir(rig.root)  # the path of a socket must be short
    name = f"nmrplan-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}" if abstract else name)
        systemd.settimeout(TIMEOUT_S)
        address = f"@{name}" if abstract else f"/proc/{os.getpid()}/cwd/{name}"
        rig.start(scan_s=3600, environment={"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"})
        assert [systemd.recv(99) for _ in range(4)] == [b"READY=1", *[b"WATCHDOG=1"] * 3]
        rig.process.terminate()
        assert rig.exit_status() == 0


def analyze(*arguments, **environment):
    if shutil.which("systemd-analyze") is None:
        pytest.skip("systemd-analyze is not installed")
    version = subprocess.check_output(["systemd-analyze", "--version"], text=True).split()[1]
    if int(version) < 250:
        pytest.skip("these checks need systemd 250")
    command = ["systemd-analyze", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_units_verify(tmp_path):
    verify = "verify", "--recursive-errors=no"
    analyze(*verify, UNITS / "nmrplan.service")
    analyze("--user", *verify, UNITS / "nmrplan-user.service", XDG_RUNTIME_DIR=str(tmp_path))


def test_the_system_unit_is_hardened():
    report = analyze("security", "--offline=true", UNITS / "nmrplan.service")
    assert float(re.search(r"exposure level for \S+ (\d+\.\d)", report)[1]) <= 2.5


def test_the_sample_configuration_shows_every_default():
    config = load_config(UNITS / "serve.toml", drop=None, queue=None, lab=None)
    assert (
        f"-{config.data}"
        in re.search("ReadOnlyPaths=.*", (UNITS / "nmrplan.service").read_text())[0]
    )
    assert config.model_fields_set == set(Config.model_fields)
    assert config.model_dump(exclude_defaults=True).keys() == set(FOLDERS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('queue = "q"', "Pass --drop DIR"),
        ('drop = "d"\nqueue = "d/q"', "queue folder is inside the drop folder"),
        ('drop = "d"\nqueue = "q"\nlab = "d"', "lab folder is inside the drop folder"),
        ('drop = "q/d"\nqueue = "q"', "drop folder is inside the queue folder"),
        ('drop = "d"\nqueue = "q"\nsettle = 1', "Did you mean 'settle_s'"),
        ('drop = "d"\nqueue = "q"\nworkers = 0', "workers = 0"),
        ('drop = "d"\nqueue = "q"\ndata = "a"', "Pass --results DIR with"),
        ('drop = "d"\nqueue = "q"\nresults = "r"', "Pass --results DIR with"),
        ('drop = "d"\nqueue = "q"\ndata = "d/a"\nresults = "r"', "data folder is inside the drop"),
        ('drop = "d"\nqueue = "q"\ndata = "a"\nresults = "a/r"', "results folder is inside"),
        ('drop = 3\nqueue = "q"', "drop = 3"),
    ],
)
def test_bad_settings(tmp_path, text, message):
    (tmp_path / "serve.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "serve.toml", drop=None, queue=None, lab=None)


def test_the_command_line_overrules_the_file(tmp_path):
    (tmp_path / "serve.toml").write_text('drop = "d"\nqueue = "q"')
    config = load_config(tmp_path / "serve.toml", drop=tmp_path / "other", queue=None, lab=None)
    assert (config.drop, config.queue) == (tmp_path.resolve() / "other", tmp_path.resolve() / "q")
