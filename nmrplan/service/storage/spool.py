"""The steps of a job on disk. Each can be repeated, from any state that a crash leaves."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

from nmrplan.errors import InputError
from nmrplan.service.log import log
from nmrplan.service.storage.claims import Claims
from nmrplan.service.storage.records import Ledger, Record


@dataclass(frozen=True)
class Spool:
    claims: Claims
    ledger: Ledger

    def ids(self) -> list[str]:
        """The jobs that have left anything unfinished in either folder."""
        return sorted({*self.claims.ids(), *self.ledger.ids()})

    def advance(self, job: str) -> Record | None:
        """Do all that needs no worker. Returns the record if the job has yet to be built."""
        claims, ledger = self.claims, self.ledger
        record = ledger.record(job)
        files = claims.files(job)
        if record is None:
            record = ledger.past_record(job) if files else None
            if files and record is None:
                record = self._open(Record(job, files[0]))
            elif files and record is not None:  # an old drop folder has come back
                claims.file(job, record.file, record.reason)
                record = None
        elif files is None:
            claims.restore(job, record.file, ledger.request_file(job).read_bytes())
            log("restored", f"{record.file}: its claim was gone from the drop folder")
        elif record.state == "waiting" and record.file not in files:
            log("withdrawn", f"{record.file}: someone has taken it out of its claim")
            record = None
        if record is None:
            ledger.discard(job)
        elif record.state == "waiting":
            return record
        else:
            self._finish(record)
        claims.release(job)
        return None

    def _open(self, record: Record) -> Record:
        try:
            request = self._read(record)
        except InputError as error:
            request, record = b"", _ended(record, reason=str(error))
        self.ledger.open(record, request)
        return record

    def _read(self, record: Record) -> bytes:
        try:
            return self.claims.read(record.id, record.file)
        except PermissionError:
            raise InputError(
                f"{record.file} cannot be read. Make it readable for the daemon, and drop it again."
            ) from None

    def _finish(self, record: Record) -> None:
        if record.state == "done":
            record = self.ledger.publish(record)
        else:
            self.ledger.save(record)  # in case a kill came before its fsync
        self.claims.file(record.id, record.file, record.reason)
        self.ledger.close(record.id)
        if record.state == "done":
            log("done", f"{record.file}: {record.queue}, {record.duration_s:.0f} s to run")
        else:
            log("failed", f"{record.file}: {record.reason}")

    def recopy(self, record: Record) -> bool:
        """Whether the request differs from its copy, as when its writer still has it open."""
        try:
            request = self._read(record)
        except InputError as error:
            self.fail(record, str(error))
            return True
        if request == self.ledger.request_file(record.id).read_bytes():
            return False
        self.ledger.open(record, request)
        return True

    def succeed(self, record: Record, draft: str, name: str, duration_s: float | None) -> None:
        """Commit to a draft. From here on the job is never built again."""
        queue = self.ledger.free_name(name)
        record = replace(record, name=name, queue=queue, draft=draft, duration_s=duration_s)
        self.ledger.save(_ended(record, reason=None))

    def fail(self, record: Record, reason: str) -> None:
        self.ledger.save(_ended(record, reason=reason))


def _ended(record: Record, reason: str | None) -> Record:
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return replace(
        record, state="done" if reason is None else "failed", reason=reason, finished=now
    )
