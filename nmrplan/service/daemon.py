"""The loop: scan, claim, attend to jobs, dispatch, sleep."""

import contextlib
import json
import math
import os
import signal
import socket
import sys
import threading
import time
from concurrent.futures import Future, wait
from multiprocessing import connection
from pathlib import Path

from nmrplan.errors import CheckError
from nmrplan.service import system
from nmrplan.service.config import Config
from nmrplan.service.events import Alarm
from nmrplan.service.intake import Intake
from nmrplan.service.log import describe, log
from nmrplan.service.storage.claims import Claims, new_id
from nmrplan.service.storage.folder import Folder
from nmrplan.service.storage.locks import Site, TakenError
from nmrplan.service.storage.records import Ledger
from nmrplan.service.storage.spool import Spool
from nmrplan.service.workers.pool import MEASURE_EVERY_S, Pool
from nmrplan.service.workers.scheduler import Jobs
from nmrplan.version import __version__

STOP_WITHIN_S = 8.0
_SCAN_GAP_S = 0.1
_MAX_BACKLOG = 32
_STEPS_A_TURN = 8


class Daemon:
    def __init__(self, config: Config, once: bool) -> None:
        self._config, self._once = config, once
        self._ledger = Ledger(config.queue)
        self._site = Site(config, self._ledger)
        self._intake, self._alarm, self._pool = Intake(config), Alarm(), Pool(config)
        self._jobs = Jobs(config, self._pool)
        self._turned = self._scanned = self._scan_due = self._pinged = -math.inf
        self._stuck_since = math.inf
        self._trouble = self._report = ""
        self._stopping = self._started = self._blocked = False
        # Taken out of the environment, since workers have nothing to tell systemd.
        self._systemd = os.environ.pop("NOTIFY_SOCKET", "")
        period = os.environ.pop("WATCHDOG_USEC", "")
        self._ping_s = int(period) / 3e6 if period.isdigit() and int(period) else math.inf

    def stop(self) -> None:
        self._stopping = True
        self._alarm.ring()

    def run(self) -> None:
        try:
            while not self._stopping:
                self._turn()
                if self._once and self._drained():
                    break
                self._sleep()
        finally:
            system.notify(self._systemd, "STOPPING=1")
            self._pool.close()
        log("stopped", f"(jobs left for the next start: {len(self._jobs.tasks)})")

    def _turn(self) -> None:
        self._turned = now = time.monotonic()
        trouble = ""
        self._jobs.collect(now)
        try:
            self._site.check()
            self._announce()
            self._follow_new_folders()
            with Folder.open(self._config.drop) as drop:
                self._work(Spool(Claims(drop), self._ledger), now)
        except TakenError as error:
            if not self._started:
                raise
            trouble = str(error)
        except OSError as error:
            self._announce()
            trouble = describe(error)
        if self._site.drafts_in_doubt:  # at once, or a worker would write into a bare mount point
            self._jobs.look_again(now, rebuild=True)
        self._blocked = bool(trouble)
        trouble = trouble or self._pool.trouble
        if trouble != self._trouble:
            log(*(("paused", trouble) if trouble else ("resumed", "the fault has cleared")))
            self._trouble = trouble
        self._write_report()
        # From the loop itself, so that systemd restarts a daemon that hangs on a dead share.
        if math.isfinite(self._ping_s) and now - self._pinged >= self._ping_s:
            system.notify(self._systemd, "WATCHDOG=1")
            self._pinged = now

    def _announce(self) -> None:
        if not self._started:
            self._started, config = True, self._config
            log("serving", f"{config.drop} into {config.queue}, nmrplan {__version__}")
            system.notify(self._systemd, "READY=1")

    def _follow_new_folders(self) -> None:
        site = self._site
        if site.new_drop or site.drafts_in_doubt or self._blocked:
            self._jobs.look_again(self._turned, rebuild=site.drafts_in_doubt)
            self._scan_due, self._report = -math.inf, ""
        if site.new_drop and self._config.events:
            try:
                self._alarm.watch(self._config.drop)
            except Exception as error:  # such as a full inotify table; the scan does without
                log("scanning", f"without file events: {error}")
        site.new_drop = site.drafts_in_doubt = False

    def _work(self, spool: Spool, now: float) -> None:
        if self._alarm.rang():
            self._scan_due = min(self._scan_due, self._scanned + _SCAN_GAP_S)
        if self._claim_due() <= now:  # so that a molecule dropped with it is seen to have settled
            self._scan_due = min(self._scan_due, self._scanned + _SCAN_GAP_S)
        if now >= self._scan_due:
            self._intake.scan(spool.claims.drop, now)
            for job in spool.ids():
                self._jobs.adopt(job, now)
            self._scanned, self._scan_due = now, now + self._config.scan_s
        if self._claim_due() <= now:
            self._claim(spool.claims, now)
        for task in self._jobs.unattended(now)[:_STEPS_A_TURN]:
            self._jobs.attend(task, spool, now)
        self._jobs.dispatch(spool, self._intake.settled_data, time.monotonic())

    def _claim_due(self) -> float:
        """Of a burst, most stays in the drop folder until there is room."""
        return self._intake.next_due() if self._jobs.backlog() < _MAX_BACKLOG else math.inf

    def _claim(self, claims: Claims, now: float) -> None:
        for name, sighting in self._intake.due(now)[:_STEPS_A_TURN]:
            try:
                if self._intake.ripe(claims.drop, name, now):
                    claims.claim(name, job := new_id())
                    self._intake.forget(name)
                    self._jobs.adopt(job, now)
                    log("claimed", f"{name}: job {job}")
                elif sighting.look == "molecule":
                    log("left", f"{name}: a molecule file, for requests to name")
                sighting.trouble = ""
            except OSError as error:  # busy, perhaps; if the rename did happen, a scan adopts it
                if not sighting.trouble:
                    log("waiting", f"{name}: {describe(error)}")
                sighting.trouble = f"{name}: {describe(error)}"
                sighting.due = now + self._config.scan_s

    def _drained(self) -> bool:
        """For --once, which waits out a fault no longer than `patience_s`."""
        now, tasks = time.monotonic(), self._jobs.tasks.values()
        if not (self._blocked or tasks or math.isfinite(self._intake.next_due())):
            return True
        causes = [self._trouble, *self._intake.troubles(), *(t.note for t in tasks if t.troubles)]
        cause = next(filter(None, causes), None)
        moving = not self._trouble and any(not task.troubles for task in tasks)
        if cause is None or moving:
            self._stuck_since = math.inf
        elif now - self._stuck_since > self._config.patience_s:
            raise CheckError(f"{cause}. What is unfinished resumes at the next start.")
        else:
            self._stuck_since = min(self._stuck_since, now)
        return False

    def _sleep(self) -> None:
        now = time.monotonic()
        if self._blocked:
            self._alarm.rang()
            wake = now + self._config.scan_s
        elif self._jobs.unattended(now):
            return
        else:
            wake = min(self._scan_due, self._claim_due(), self._jobs.next_due(self._turned))
        if self._pool.busy():
            wake = min(wake, now + MEASURE_EVERY_S)
        if math.isfinite(self._ping_s):
            wake = min(wake, self._pinged + self._ping_s)
        if not self._stopping:
            ears = [self._alarm.bell, *(worker.connection for worker in self._pool.workers)]
            connection.wait(ears, max(wake - now, 0))

    def _write_report(self) -> None:
        """For `nmrplan status`. Nothing depends on it, so it is neither synced nor insisted on."""
        tasks = self._jobs.tasks.values()
        report = json.dumps(
            {
                "pid": os.getpid(),
                "host": socket.gethostname(),
                "drop": str(self._config.drop),
                "trouble": self._trouble or next(iter(self._intake.troubles()), None),
                "running": [task.id for task in tasks if task.running],
                "notes": {task.id: task.note for task in tasks if task.note},
            }
        )
        if report != self._report and self._site.has_queue():
            with contextlib.suppress(OSError):
                draft = self._ledger.report_file.with_suffix(".new")
                draft.write_text(report)
                draft.replace(self._ledger.report_file)
                self._report = report


def serve(config: Config, *, once: bool = False) -> None:
    """Serve until SIGTERM or SIGINT. Call it from the main thread."""
    # Started inside the drop folder, Python would import modules from there.
    os.environ["PYTHONSAFEPATH"] = "1"
    sys.path[:] = [p for p in sys.path if not Path(p).resolve().is_relative_to(config.drop)]
    daemon, result, deadline = Daemon(config, once), Future[None](), math.inf

    def stop(*_: object) -> None:
        nonlocal deadline
        deadline = min(deadline, time.monotonic() + STOP_WITHIN_S)
        daemon.stop()

    def run() -> None:
        try:
            daemon.run()
            result.set_result(None)
        except BaseException as error:
            result.set_exception(error)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    # A dead share can block the loop for ever, so this thread stays free to end the process.
    threading.Thread(target=run, daemon=True).start()
    while not wait([result], timeout=0.5).done:
        if time.monotonic() > deadline:
            os._exit(0)
    result.result()
