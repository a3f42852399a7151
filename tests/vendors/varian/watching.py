"""The stand-in with a watcher for chloroform, and the daemon's folders beside it."""

import shutil
from datetime import datetime

from nmrplan.service.ticket import digest, ticket
from nmrplan.vendors.varian.watcher import write_watcher
from tests.support import make_job, request_text
from tests.vendors.varian.queues import store
from tests.vendors.varian.spectrometer import calibrated_profile
from tests.vendors.varian.vnmrj import VnmrJ, templates_for


def calibrated_lab(folder):
    (folder / "spectrometer_profiles").mkdir(parents=True)
    calibrated_profile(folder / "spectrometer_profiles")
    return folder


def request(paulis='"ZI"', preparation="", more=""):
    tables = f'[tomography]\ntask = "paulis"\npaulis = [{paulis}]\n'
    tables += f"[acquisition]\nreferences = []\n{more}"
    return request_text("chloroform", "ours", f"{preparation}\n{tables}")


def lines(path):
    return dict(line.split(" ", 1) for line in path.read_text(encoding="utf-8").splitlines())


class Watching(VnmrJ):
    """Its clock starts at 22:00, and an acquisition takes one call of the watcher."""

    def __init__(self, root, lab, **options):
        super().__init__(root, templates_for("H1", "C13"), **options)
        self.published, self.delivered = root / 'Größe "q" \\x', root / "bob's $data"
        self.tickets = self.published / ".nmrplan/tickets"
        for folder in (self.published, self.delivered):
            folder.mkdir(exist_ok=True)
        self.now_s = int(datetime(2027, 1, 15, 22).timestamp())
        job = make_job(spectrometer="ours", lab=lab)
        written = write_watcher(
            job.sample,
            job.profile,
            job.lab,
            title="CHCl3 `x` \"'\n$(y)",
            molecule_id=digest(job.molecule),
            profile_id=digest(job.profile),
            queue=str(self.published),
            data=str(self.delivered),
        )
        store(self.user / "maclib", written.files)
        for step in written.steps:
            if "/parlib/" in step:
                path = step.rpartition("userdir+'/")[2].removesuffix("')")
                (self.user / f"{path}.par").mkdir(parents=True, exist_ok=True)

    def publish(self, source, folder, **changes):
        shutil.copytree(source, self.published / folder)
        self.tickets.mkdir(parents=True, exist_ok=True)
        rows = [row.split(" ", 1) for row in ticket(source, folder).decode().splitlines()]
        path = self.tickets / f"20270115T2200{len(list(self.tickets.iterdir())):02}-5c1e09ab"
        path.write_bytes("".join(f"{k} {changes.get(k, v)}\n" for k, v in rows).encode())

    def start(self, hours=1, until="23:00"):
        return self.type(f"nmrplanwatch('start',{hours},'{until}')")

    def watch(self, calls):
        for _ in range(calls):
            if self.running:
                self.finish()
            self.wait(10)

    def programs(self):
        return [parameters["seqfil"] for parameters in self.acquired]

    def heartbeat(self):
        (path,) = self.delivered.glob(".watchers/*.txt")
        return lines(path)

    def state(self, name):
        return lines(self.delivered / name / "watcher.txt")

    def expnos(self, name):
        return sorted(path.name for path in (self.delivered / name).iterdir() if path.is_dir())
