"""The steps of a request on disk. Each can be repeated, from any state that a crash leaves."""

import hashlib
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from nmrplan.errors import InputError
from nmrplan.service.log import describe, log
from nmrplan.service.storage.claims import Claims
from nmrplan.service.storage.records import Record, Records


@dataclass(frozen=True)
class Spool:
    claims: Claims
    records: Records

    def ids(self) -> list[str]:
        """The requests that have left anything unfinished in either folder."""
        return sorted({*self.claims.ids(), *self.records.ids()})

    def advance(self, request_id: str) -> Record | None:
        """Do all that needs no worker. Returns the record if it has yet to be planned."""
        claims, records = self.claims, self.records
        record = records.open_record(request_id)
        files = claims.files(request_id)
        if record is None:
            record = records.past_record(request_id) if files else None
            if files and record is None:
                record = self._open(Record(request_id, files[0]))
            elif files and record is not None:  # an old drop folder has come back
                claims.file(request_id, record.file, record.reason)
                record = None
        elif files is None:
            claims.restore(request_id, record.file, records.request_file(request_id).read_bytes())
            log("restored", f"{record.file}: its claim was gone from the drop folder")
        elif record.state == "waiting" and record.file not in files:
            log("withdrawn", f"{record.file}: someone has taken it out of its claim")
            record = None
        if record is None:
            records.discard(request_id)
        elif record.state == "waiting":
            return record
        else:
            self._finish(record)
        claims.release(request_id)
        return None

    def _open(self, record: Record) -> Record:
        try:
            request = self._read(record)
        except OSError:
            raise
        except Exception as error:
            request, record = b"", _ended(record, reason=describe(error))
        self.records.open(record, request)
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
            record = self.records.publish(record)
        else:
            self.records.save(record)  # in case a kill came before its fsync
        filed = self.claims.file(record.id, record.file, record.reason)
        if record.state == "done" and filed is not None:
            # Its writer may still have it open.
            digest = hashlib.sha256(self.records.request_file(record.id).read_bytes()).hexdigest()
            own = {str(self.claims.drop.path / "done" / filed): digest}
            self.records.save(replace(record, inputs=(record.inputs or {}) | own))
        self.records.close(record.id)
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
        if request == self.records.request_file(record.id).read_bytes():
            return False
        self.records.open(record, request)
        return True

    def succeed(
        self, record: Record, draft: str, name: str, duration_s: float, inputs: dict[str, str]
    ) -> None:
        """Commit to a draft. From here on the request is never planned again."""
        queue = self.records.free_name(name)
        record = replace(record, name=name, queue=queue, draft=draft, duration_s=duration_s)
        self.records.save(_ended(replace(record, inputs=inputs), reason=None))

    def fail(self, record: Record, reason: str) -> None:
        self.records.save(_ended(record, reason=reason))


def _ended(record: Record, reason: str | None) -> Record:
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return replace(
        record, state="done" if reason is None else "failed", reason=reason, finished=now
    )
