"""Whose turn it is, and what follows from a fault of a disk or a crash of a worker.

`workers` calls run for as long as they need, in the order of arrival. One more worker is the
express lane. It prefers work that looks small, and gives up a call that outlasts `short_job_s` as
soon as another is waiting; that one starts again in an ordinary lane.
"""

import math
from abc import ABC, abstractmethod
from enum import IntEnum

from nmrplan.service.config import Config
from nmrplan.service.log import describe, log
from nmrplan.service.storage.spool import Spool
from nmrplan.service.workers.outcomes import Call, Crashed, Outcome, Refused, Trouble
from nmrplan.service.workers.pool import Pool

MAX_CRASHES = 3
_MAX_PAUSE_S = 15.0
_SPARE_AFTER_S = 0.5


class Size(IntEnum):
    UNKNOWN = 0
    LOOKS_LARGE = 1
    LONG = 2


class Work(ABC):
    """A request's need of a worker. A restart forgets it, and so is held against nobody."""

    def __init__(self, config: Config, request_id: str) -> None:
        self.config, self.id, self.label = config, request_id, request_id
        self.ready = self.running = False
        """Ready: its state on disk has been read, and calls for a worker."""
        self.outcome: Outcome | None = None
        """Kept until it has been acted on, so that a full disk does not waste a long call."""
        self.due, self.size = 0.0, Size.UNKNOWN
        self.crashes = self.troubles = 0
        self.note = ""
        """What it waits for."""

    @abstractmethod
    def advance(self, spool: Spool) -> bool:
        """Take the steps on disk that need no worker. Returns whether it still needs one."""

    @abstractmethod
    def call(self, spool: Spool, express: bool, now: float) -> Call: ...

    @abstractmethod
    def act(self, outcome: Outcome, spool: Spool, now: float) -> None:
        """On any outcome but trouble and crashes."""

    @property
    def is_logged(self) -> bool:
        """Whether the start of its present call is worth a line."""
        return True

    def start_over(self) -> None:
        self.running, self.outcome = False, None

    def wait(self, note: str, until: float) -> None:
        if note != self.note:
            log("waiting", f"{self.label}: {note}")
        self.note, self.due = note, until

    def back_off(self, cause: str, now: float) -> None:
        """The paths in the cause change from try to try, so only its first report is logged."""
        if self.troubles:
            self.note = cause
        pause_s = self.config.scan_s * 2 ** min(self.troubles, 16)
        self.wait(cause, now + min(pause_s, _MAX_PAUSE_S))
        self.ready, self.troubles = False, self.troubles + 1

    def conclude(self, spool: Spool, now: float) -> None:
        match self.outcome:
            case Trouble(reason):
                self.back_off(reason, now)
            case Crashed(reason) if self.crashes + 1 < MAX_CRASHES:
                self.crashes += 1
                log("crashed", f"{self.label}: {reason}; trying again")
            case Crashed(reason):
                advice = "Run `nmrplan plan` or `reconstruct` to see the fault, and report it."
                reason = f"It crashed {MAX_CRASHES} times; the last time: {reason}. {advice}"
                self.act(Refused(reason), spool, now)
            case Outcome():
                self.act(self.outcome, spool, now)
                self.troubles = 0
        self.outcome = None


class Scheduler:
    def __init__(self, config: Config, pool: Pool) -> None:
        self._config, self._pool = config, pool
        self.works: dict[str, Work] = {}

    def next_due(self, now: float) -> float:
        return min((w.due for w in self.works.values() if w.due > now), default=math.inf)

    def collect(self, now: float) -> None:
        for request_id, outcome in self._pool.collect(now):
            work = self.works[request_id]
            work.running, work.ready, work.outcome = False, False, outcome

    def look_again(self, *, rebuild: bool) -> None:
        """After a folder was away or replaced, which may be all that made a call fail."""
        for worker in self._pool.busy() if rebuild else ():
            self._pool.kill(worker)
        for work in self.works.values():
            if rebuild or not work.running:
                if rebuild or not (work.outcome and work.outcome.has_draft):
                    work.start_over()
                work.ready, work.due = False, 0.0

    def unattended(self, now: float) -> list[Work]:
        """Those with steps to take on disk."""
        return [w for w in self.works.values() if not w.ready and w.due <= now]

    def attend(self, work: Work, spool: Spool, now: float) -> None:
        """Whatever goes wrong here stays with this one request."""
        try:
            needed = work.advance(spool)
            if needed and work.outcome is not None:
                work.conclude(spool, now)
                needed = work.advance(spool)
        except Exception as error:
            work.back_off(describe(error), now)
            return
        work.ready = needed
        if not needed:
            del self.works[work.id]

    def dispatch(self, spool: Spool, now: float) -> None:
        config, pool = self._config, self._pool
        ready = [w for w in self.works.values() if w.ready and not w.running and w.due <= now]
        while ready:
            busy = pool.busy()
            express = len(busy) >= config.workers
            work = min(ready, key=lambda w: (w.size if express else 0, w.id))
            if express and work.size is Size.LONG:
                break
            if len(busy) > config.workers and now - busy[-1].started > config.short_job_s:
                slow = self.works[str(busy[-1].request_id)]
                pool.kill(busy[-1])
                slow.running, slow.size = False, Size.LONG
                slow.wait("for an ordinary lane", now)
            if (worker := pool.idle()) is None:
                break
            ready.remove(work)
            try:
                pool.assign(worker, work.id, work.call(spool, express, now), now)
            except Exception as error:
                work.back_off(describe(error), now)
                continue
            work.running = True
            if work.is_logged and (not work.note or work.size is Size.LONG):
                log("started", f"{work.label}: in worker {worker.process.pid}")
        busy = pool.busy()
        if ready or not busy or now - busy[-1].started > _SPARE_AFTER_S:
            pool.keep_one_spare(now)
