"""A daemon as a real process, and what must hold of its folders."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from nmrplan.service.status import read_status
from tests.support import ROOT, request_text

TIMEOUT_S = float(os.environ.get("NMRPLAN_TEST_TIMEOUT_S", 240))
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and signals")
SMALL = '[tomography]\ntask = "paulis"\npaulis = ["XI"]\nobserve = ["H"]\n'
GOOD = request_text(more=SMALL)
BAD = request_text(molecule="unobtainium")
MOLECULE = (ROOT / "molecules" / "chloroform.toml").read_text()
PROFILE = (ROOT / "spectrometer_profiles" / "bruker-500.toml").read_text()


def noted(note):
    return f'note = "{note}"\n{GOOD}'


def visible(folder):
    return sorted(path.name for path in folder.glob("[!.]*"))


def contents(queue):
    """The count and the kinds of a queue's files, whose names follow the request's."""
    files = [path for path in queue.rglob("*") if path.is_file() and path.stat().st_size]
    manifest = json.loads((queue / "manifest.json").read_bytes())
    assert manifest["verified"]
    assert all(queue / experiment["program"] in files for experiment in manifest["experiments"])
    return sorted(str(path.parent.relative_to(queue)) for path in files)


def leftovers(drop, queue):
    return [*drop.glob(".nmrplan/*"), *queue.glob(".nmrplan/work/*")]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


class Rig:
    def __init__(self, root):
        self.root, self.control = root, root / "control"
        self.drop, self.queue, self.lab = (root / "site" / n for n in ("drop", "queue", "lab"))
        self.done, self.failed = self.drop / "done", self.drop / "failed"
        self.data, self.results = root / "site" / "data", root / "site" / "results"
        for folder in (self.control, self.drop, self.queue, self.lab, self.data):
            folder.mkdir(parents=True)
        self.process = None

    def start(self, *options, environment=None, **settings):
        folders = {"drop": str(self.drop), "queue": str(self.queue), "lab": str(self.lab)}
        settings = folders | {"settle_s": 0.05, "scan_s": 0.05, "patience_s": 3600} | settings
        config = self.control / "serve.toml"
        config.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in settings.items()))
        self.launch(
            "-m",
            "tests.service.launcher",
            "serve",
            "--config",
            config,
            *options,
            environment=environment,
        )
        return self

    def start_following(self, *options, **settings):
        folders = "--data", self.data, "--results", self.results
        return self.start(*folders, *options, **{"workers": 1} | settings)

    def launch(self, *arguments, environment=None, cwd=ROOT):
        ours = {k: v for k, v in os.environ.items() if k not in ("NOTIFY_SOCKET", "WATCHDOG_USEC")}
        with (self.control / "log").open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", *map(str, arguments)],
                stderr=log,
                cwd=cwd,
                env=ours
                | {"CONTROL": str(self.control), "PYTHONPATH": str(ROOT)}
                | (environment or {}),
            )

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def exit_status(self):
        return self.process.wait(TIMEOUT_S)

    def log(self):
        return (self.control / "log").read_text()

    def until(self, condition, *, alive=True):
        deadline = time.monotonic() + TIMEOUT_S
        while not (found := condition()):
            assert time.monotonic() < deadline, self.log()
            assert not alive or self.process.poll() is None or condition(), self.log()
            time.sleep(0.03)
        return found

    def logs(self, text, times=1):
        self.until(lambda: self.log().count(text) >= times)

    def put(self, name, text=GOOD, folder=None):
        """In one step, so that no test depends on how fast it writes."""
        path = (folder or self.drop) / name
        path.parent.mkdir(exist_ok=True)
        draft = path.with_name(".incoming")
        draft.write_bytes(text if isinstance(text, bytes) else text.encode())
        return draft.replace(path)

    def filed(self, name):
        self.until(lambda: os.path.lexists(self.done / name) or os.path.lexists(self.failed / name))

    def succeeds(self, name, queue=None):
        """The manifest of its queue."""
        self.filed(name)
        assert (self.done / name).exists(), self.log()
        folder = self.queue / (queue or name.partition(".")[0])
        contents(folder)
        return json.loads((folder / "manifest.json").read_bytes())

    def fails(self, name):
        """Its reason."""
        self.filed(name)
        return (self.failed / f"{name}.error.txt").read_text()

    def pass_by(self):
        """Put a request through, so that all that was dropped before has been looked at."""
        name = f"later{time.monotonic_ns()}.toml"
        self.put(name)
        self.succeeds(name)

    def faults(self, *faults):
        self.put("faults.json", json.dumps(faults), self.control)

    def lines(self, name):
        with contextlib.suppress(FileNotFoundError):
            return (self.control / name).read_text().split()
        return []

    def runs(self, name, times=1):
        """The workers that have started to build a request, once there are that many."""
        self.until(lambda: len(self.lines(f"{name}.runs")) >= times)
        return list(map(int, self.lines(f"{name}.runs")))

    def hit(self, times=2):
        """Wait until the faults have struck that many more times."""
        before = len(self.lines("hits"))
        self.until(lambda: len(self.lines("hits")) >= before + times)

    def open_gate(self):
        (self.control / "open").touch()

    def status(self):
        return read_status(self.queue)

    def entry(self, queue):
        return next((entry for entry in self.status()["done"] if entry["queue"] == queue), None)

    def settled(self):
        self.until(lambda: not leftovers(self.drop, self.queue))
