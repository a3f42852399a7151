"""The claimed requests: who runs next, and what follows from each outcome.

`workers` jobs run for as long as they need, in the order of arrival. One more worker is the express
lane. It prefers jobs that look small, and gives up one that outlasts `short_job_s` as soon as
another is waiting; that one starts again in an ordinary lane.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

from nmrplan.service.config import Config
from nmrplan.service.log import describe, log
from nmrplan.service.storage.folder import Signature
from nmrplan.service.storage.records import Record
from nmrplan.service.storage.spool import Spool
from nmrplan.service.workers.pool import Pool
from nmrplan.service.workers.process import Order, Outcome

MAX_CRASHES = 3
_MAX_PAUSE_S = 15.0
_SPARE_AFTER_S = 0.5


class Size(IntEnum):
    UNKNOWN = 0
    LOOKS_LARGE = 1
    LONG = 2


@dataclass
class Task:
    """What the daemon remembers of a job. A restart forgets it, and so is held against nobody."""

    id: str
    since: float
    record: Record | None = None
    """None when the state on disk has to be looked at again."""
    running: bool = False
    draft: Path | None = None
    outcome: Outcome | None = None
    """Kept until it has been acted on, so that a full disk does not waste a long job."""
    due: float = 0.0
    size: Size = Size.UNKNOWN
    crashes: int = 0
    troubles: int = 0
    note: str = ""
    """What it waits for."""
    settles: dict[Signature, float] = field(default_factory=dict)
    """When each file that it reads will have settled, if it stays the same."""
    file: str = ""


class Jobs:
    def __init__(self, config: Config, pool: Pool) -> None:
        self._config, self._pool = config, pool
        self.tasks: dict[str, Task] = {}

    def adopt(self, job: str, now: float) -> None:
        self.tasks.setdefault(job, Task(job, now))

    def backlog(self) -> int:
        """The jobs that wait for nothing but their first turn."""
        return sum(t.size is Size.UNKNOWN and not t.note for t in self.tasks.values())

    def next_due(self, now: float) -> float:
        return min((t.due for t in self.tasks.values() if t.due > now), default=math.inf)

    def collect(self, now: float) -> None:
        for job, outcome in self._pool.collect(now):
            task = self.tasks[job]
            task.running, task.outcome, task.record = False, outcome, None

    def look_again(self, now: float, *, rebuild: bool) -> None:
        """After a folder was away or replaced, which may be all that made a job fail."""
        for worker in self._pool.busy() if rebuild else ():
            self._pool.kill(worker)
        for task in self.tasks.values():
            task.since = now
            if rebuild or (task.outcome is not None and task.outcome.kind != "built"):
                task.running, task.outcome = False, None
            if not task.running:
                task.record, task.due = None, 0.0

    def unattended(self, now: float) -> list[Task]:
        """Those with steps to take on disk."""
        return [t for t in self.tasks.values() if t.record is None and t.due <= now]

    def attend(self, task: Task, spool: Spool, now: float) -> None:
        try:
            if task.outcome is not None and spool.ledger.record(task.id) is None:
                task.outcome = None  # its work folder was deleted, and the draft with it
            record = spool.advance(task.id)
            if record is not None and task.outcome is not None:
                self._act(task, record, task.outcome, spool, now)
                task.outcome = None
                record = spool.advance(task.id)
        except OSError as error:
            self._trouble(task, describe(error), now)
            return
        if record is None:
            del self.tasks[task.id]
        else:
            task.record, task.file = record, record.file

    def _wait(self, task: Task, note: str, until: float) -> None:
        if note != task.note:
            log("waiting", f"{task.file or 'job ' + task.id}: {note}")
        task.note, task.due = note, until

    def _trouble(self, task: Task, cause: str, now: float) -> None:
        """The paths in the cause change from try to try, so only its first report is logged."""
        pause_s = min(self._config.scan_s * 2 ** min(task.troubles, 16), _MAX_PAUSE_S)
        if task.troubles:
            task.note = cause
        self._wait(task, cause, now + pause_s)
        task.troubles += 1

    def _act(self, task: Task, record: Record, outcome: Outcome, spool: Spool, now: float) -> None:
        config = self._config
        if outcome.kind != "built":
            spool.ledger.drop_drafts(task.id)
        if outcome.kind == "trouble":
            self._trouble(task, outcome.reason, now)
            return
        if spool.recopy(record):
            self._wait(task, "it changed after it was claimed", now + config.settle_s)
        elif outcome.kind == "built" and task.draft is not None:
            spool.succeed(record, task.draft.name, str(outcome.name), outcome.duration_s)
        elif outcome.kind == "large":
            task.size = Size.LOOKS_LARGE
        elif outcome.unsettled is not None:
            task.since = task.settles.setdefault(outcome.unsettled, now + config.settle_s)
            # Sooner than that, in case the scan has been watching the file for longer.
            self._wait(task, outcome.reason, min(task.since, now + config.settle_s / 4))
        elif outcome.kind == "incomplete" and now - task.since < config.patience_s:
            self._wait(task, outcome.reason, now + config.scan_s)
        elif outcome.kind != "crashed":
            spool.fail(record, outcome.reason)
        elif task.crashes + 1 < MAX_CRASHES:
            task.crashes += 1
            log("crashed", f"{task.file}: {outcome.reason}; trying again")
        else:
            spool.fail(
                record,
                f"Planning crashed {MAX_CRASHES} times; the last time: {outcome.reason}. Try a "
                "smaller request, or run `nmrplan plan` on it to see the fault and report it.",
            )
        task.troubles = 0

    def dispatch(self, spool: Spool, settled: frozenset[Signature], now: float) -> None:
        config, pool = self._config, self._pool
        ready = [t for t in self.tasks.values() if t.record and not t.running and t.due <= now]
        while ready:
            busy = pool.busy()
            express = len(busy) >= config.workers
            task = min(ready, key=lambda t: (t.size if express else 0, t.id))
            if express and task.size is Size.LONG:
                break
            if len(busy) > config.workers and now - busy[-1].started > config.short_job_s:
                slow = self.tasks[str(busy[-1].job)]
                pool.kill(busy[-1])
                slow.running, slow.size = False, Size.LONG
                self._wait(slow, "for a lane for long jobs", now)
            if (worker := pool.idle()) is None:
                break
            ready.remove(task)
            assert task.record is not None
            try:
                task.draft = spool.ledger.new_draft(task.id)
            except OSError as error:
                self._trouble(task, describe(error), now)
                task.record = None
                continue
            request, only_if_small = spool.ledger.request_file(task.id), task.size is Size.UNKNOWN
            order = Order(
                task.record.file,
                request,
                task.draft,
                settled | {seen for seen, then in task.settles.items() if then <= now},
                express and only_if_small,
            )
            pool.assign(worker, task.id, order, now)
            task.running = True
            if not task.note or task.size is Size.LONG:
                log("started", f"{task.record.file}: in worker {worker.process.pid}")
        busy = pool.busy()
        if ready or not busy or now - busy[-1].started > _SPARE_AFTER_S:
            pool.keep_one_spare(now)
