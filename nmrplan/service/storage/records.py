"""The queue folder's side of a request, which strangers cannot touch.

`.nmrplan/work/ID/` holds a copy of the request, its record, and the draft of its queue. Once the
record says "done", the queue is published exactly if its draft is gone, wherever an operator has
moved it since. The record ends in `.nmrplan/history/`.
"""

import contextlib
import json
import shutil
import uuid
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Literal

from nmrplan.durable import rename, replace_file, sync_folder
from nmrplan.service.storage.names import HIDDEN, REQUEST_ID, numbered

_RECORD = "record.json"
_REQUEST = "request"
_DRAFT = ".draft-"


@dataclass(frozen=True)
class Record:
    id: str
    file: str
    state: Literal["waiting", "done", "failed"] = "waiting"
    name: str | None = None
    """The request's own."""
    queue: str | None = None
    """The folder's name: `name`, with a number if that was taken."""
    draft: str | None = None
    duration_s: float | None = None
    """Spectrometer time."""
    reason: str | None = None
    finished: str | None = None
    inputs: dict[str, str] | None = None
    """The SHA-256 of each file of the drop or the lab folder that the queue came from."""
    warning: str | None = None


def _exists(path: Path) -> bool:
    """Unlike `Path.exists`, this takes no other error for absence."""
    try:
        path.lstat()
    except FileNotFoundError:
        return False
    return True


def _names(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except FileNotFoundError:
        return []


def _load(path: Path) -> Record | None:
    try:
        table = json.loads(path.read_bytes())
        return Record(**{f.name: table[f.name] for f in fields(Record) if f.name in table})
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        raise OSError(None, "This record is damaged. Remove it", str(path)) from None


class Records:
    def __init__(self, queue: Path) -> None:
        self.queue = queue
        self.root = queue / HIDDEN
        self.lock_file = self.root / "lock"
        self._work = self.root / "work"
        self._history = self.root / "history"

    def make(self) -> None:
        for folder in (self.root, self._work, self._history):
            folder.mkdir(exist_ok=True)
            sync_folder(folder.parent)

    def ids(self) -> list[str]:
        return list(filter(REQUEST_ID.fullmatch, _names(self._work)))

    def past_ids(self) -> list[str]:
        stems = (name.removesuffix(".json") for name in _names(self._history))
        return list(filter(REQUEST_ID.fullmatch, stems))

    def open_record(self, request_id: str) -> Record | None:
        return _load(self._work / request_id / _RECORD)

    def past_record(self, request_id: str) -> Record | None:
        return _load(self._history / f"{request_id}.json")

    def request_file(self, request_id: str) -> Path:
        return self._work / request_id / _REQUEST

    def open(self, record: Record, request: bytes) -> None:
        self.make()
        (self._work / record.id).mkdir(exist_ok=True)
        sync_folder(self._work)
        replace_file(self.request_file(record.id), request)
        self.save(record)

    def save(self, record: Record) -> None:
        replace_file(self._work / record.id / _RECORD, json.dumps(asdict(record)).encode())

    def save_past(self, record: Record) -> None:
        replace_file(self._history / f"{record.id}.json", json.dumps(asdict(record)).encode())

    def drop_drafts(self, request_id: str) -> None:
        """Only for a request whose record says "waiting"."""
        for draft in (self._work / request_id).glob(f"{_DRAFT}*"):
            shutil.rmtree(draft, ignore_errors=True)

    def new_draft(self, request_id: str) -> Path:
        """An empty folder under a new name, into which no earlier worker can still be writing."""
        self.drop_drafts(request_id)
        draft = self._work / request_id / f"{_DRAFT}{uuid.uuid4().hex[:8]}"
        draft.mkdir()
        sync_folder(draft.parent)
        return draft

    def free_name(self, name: str) -> str:
        return next(new for new in numbered(name) if not _exists(self.queue / new))

    def publish(self, record: Record) -> Record:
        """Move the draft of a "done" record into the queue folder, unless that has happened."""
        folder = self._work / record.id
        # This also fails if the share has gone, where a missing draft would prove nothing.
        if record.draft in [path.name for path in folder.iterdir()]:
            if _exists(self.queue / str(record.queue)):
                record = replace(record, queue=self.free_name(str(record.name)))
                self.save(record)
            sync_folder(folder)
            rename(folder / str(record.draft), self.queue / str(record.queue))
        else:
            sync_folder(self.queue)
            sync_folder(folder)
        return record

    def close(self, request_id: str) -> None:
        """Move the record, if there is one, to the history, and clear the rest away."""
        folder = self._work / request_id
        if _exists(folder / _RECORD):
            self.make()
            rename(folder / _RECORD, self._history / f"{request_id}.json")
        self.discard(request_id)

    def discard(self, request_id: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            sync_folder(self._history)  # in case a kill came between `close` and its fsync
        with contextlib.suppress(FileNotFoundError):
            (self._work / request_id / _RECORD).unlink(missing_ok=True)
            shutil.rmtree(self._work / request_id)
