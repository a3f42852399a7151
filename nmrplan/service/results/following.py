"""The loop's part for --results: following published queues until they have their results."""

import math
from pathlib import Path

from nmrplan.service.config import Config
from nmrplan.service.log import describe, log
from nmrplan.service.results.awaited import AwaitedResult
from nmrplan.service.results.data_scan import DataScan
from nmrplan.service.results.watchers import Watchers
from nmrplan.service.storage.folder import Folder
from nmrplan.service.storage.live import read_live
from nmrplan.service.storage.locks import Locks
from nmrplan.service.storage.records import Record
from nmrplan.service.storage.results import Results
from nmrplan.service.storage.spool import Spool
from nmrplan.service.workers.scheduler import Work

_MOST_AT_ONCE = 8


class Following:
    """Made anew, from what is on disk, whenever the queue or the results folder is a new one."""

    def __init__(self, config: Config, results: Path, spool: Spool, once: bool) -> None:
        assert spool.names is not None
        self._config, self._results = config, Results(results, spool.runs, spool.names)
        self.watchers = Watchers(read_live(config.queue).get("watchers", {}))
        self.scan = DataScan(config, self.watchers, once)
        self.trouble, self._first_scanned = "", math.inf
        spool.names.reserve_earlier()
        self.scan.wanted.update(self._results.unfinished(), spool.runs.without_ticket())

    def published(self, record: Record) -> None:
        if record.run == "rehearsal":
            self.scan.wanted.add(record.id)
        elif record.queue is not None:
            self.scan.expect(record.queue)

    def scan_data(self, locks: Locks, spool: Spool, now: float) -> None:
        """A data folder that is away holds up nothing but its own results."""
        trouble, self._first_scanned = "", min(self._first_scanned, now)
        if self._config.data is not None:
            try:
                locks.require(self._config.data, make=True)
                with Folder.open(self._config.data) as data:
                    self.scan.scan(data, spool, now)
            except OSError as error:
                trouble = describe(error)
        if trouble and trouble != self.trouble:
            log("waiting", f"for the data folder: {trouble}")
        self.trouble = trouble

    def add_work(self, works: dict[str, Work]) -> None:
        room = _MOST_AT_ONCE - sum(
            isinstance(w, AwaitedResult) and not w.note for w in works.values()
        )
        if room > 0:
            for request_id in sorted(self.scan.wanted - works.keys())[:room]:
                works[request_id] = AwaitedResult(
                    self._config, request_id, self.scan, self._results
                )
                self.scan.wanted.remove(request_id)

    def is_busy(self, now: float) -> bool:
        """For --once, which gives up on data that a console keeps changing."""
        config, scan = self._config, self.scan
        if scan.wanted or self.trouble:
            return True
        patient = now - self._first_scanned < config.settle_s + config.patience_s
        return (
            config.data is not None and patient and bool(scan.settling or not scan.has_listed_all)
        )
