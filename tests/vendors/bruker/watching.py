"""A console with a watcher for chloroform, and the daemon's folders beside it."""

import shutil

import nmrplan
from nmrplan.service.ticket import digest, ticket
from nmrplan.vendors.bruker.watcher import write_watcher
from tests.support import ROOT, make_job, request_text
from tests.vendors.bruker.console import Console


def calibrated_lab(folder):
    (folder / "spectrometer_profiles").mkdir(parents=True)
    text = (ROOT / "spectrometer_profiles/bruker-500.toml").read_text(encoding="utf-8")
    text = text.replace("calibrated = false", "calibrated = true")
    (folder / "spectrometer_profiles/ours.toml").write_text(text, encoding="utf-8")
    return folder


def request(paulis='"ZI"', molecule="chloroform", spectrometer="ours", more=""):
    tables = f'[tomography]\ntask = "paulis"\npaulis = [{paulis}]\n{more}'
    return request_text(molecule, spectrometer, f"{tables}\n[acquisition]\nreferences = []")


def planned(folder, lab, name, **keys):
    (folder / f"{name}.toml").write_text(request(**keys))
    nmrplan.plan(folder / f"{name}.toml", out=folder / name, lab=lab)
    return folder / name


def lines(path):
    return dict(line.split(" ", 1) for line in path.read_text(encoding="utf-8").splitlines())


class Watching(Console):
    """The stand-in's clock starts at 22:00."""

    def __init__(self, jython, root, lab):
        super().__init__(jython, root)
        self.published, self.delivered = root / 'Größe "q" \\x', root / "bob's data"
        self.tickets = self.published / ".nmrplan/tickets"
        self.published.mkdir()
        self.delivered.mkdir()
        for expno in (1, 2):
            (self.data / f"100{expno}").rename(self.data / f"1000{expno}")
        self.current[1] = "10001"
        job = make_job(spectrometer="ours", lab=lab)
        written = write_watcher(
            job.sample,
            job.profile,
            job.lab,
            title='coding: x\nimport os """',
            molecule_id=digest(job.molecule),
            profile_id=digest(job.profile),
            queue=str(self.published),
            data=str(self.delivered),
        )
        ((name, text),) = written.files.items()
        self.script = root / name
        self.script.write_bytes(text)

    def publish(self, source, name, **changes):
        shutil.copytree(source, self.published / name)
        self.tickets.mkdir(parents=True, exist_ok=True)
        rows = [row.split(" ", 1) for row in ticket(source, name).decode().splitlines()]
        path = self.tickets / f"20260131T22000{len(list(self.tickets.iterdir()))}-5c1e09ab"
        path.write_bytes("".join(f"{k} {changes.get(k, v)}\n" for k, v in rows).encode())
        return path

    def watch(self, *words, events=(), more=None, **faults):
        argv = [str(self.script), *(words or ("1", "23:00"))]
        beats = str(self.delivered / ".watchers/*.txt")
        log = self.execute(self.script, argv, faults, events=events, heartbeats=beats, **more or {})
        assert not log["messages"]
        assert all(seconds <= 3 * int(beat["every_s"]) for beat, seconds in log["beats"])
        return log

    def heartbeat(self):
        (path,) = self.delivered.glob(".watchers/*.txt")
        return lines(path)

    def state(self, name):
        return lines(self.delivered / name / "watcher.txt")

    def expnos(self, name):
        return sorted(path.name for path in (self.delivered / name).iterdir() if path.is_dir())
