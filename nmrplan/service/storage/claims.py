"""The drop folder's side of a job: `.nmrplan/ID/FILE` while it runs, then done/ or failed/.

A claim folder that is empty has been filed, or was never filled. One that is missing went with its
drop folder.
"""

import contextlib
import itertools
import os
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from nmrplan.errors import InputError
from nmrplan.inputs.lab import MAX_TEXT_BYTES
from nmrplan.service.intake import SUFFIX, is_request_name
from nmrplan.service.storage.folder import Folder

HIDDEN = ".nmrplan"
JOB_ID = re.compile(r"\d{8}T\d{12}-[0-9a-f]{8}", re.ASCII)
_REASON = ".reason"
_MAX_STEM_BYTES = 220


def new_id() -> str:
    """Unique, and in the order of arrival when sorted."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}"


def numbered(stem: str, suffix: str = "") -> Iterator[str]:
    """a.toml, a-2.toml, a-3.toml, ..., short enough for `.error.txt` to follow."""
    while len(os.fsencode(stem)) > _MAX_STEM_BYTES:
        stem = stem[:-1]
    yield stem + suffix
    yield from (f"{stem}-{number}{suffix}" for number in itertools.count(2))


def _holds(folder: Folder, name: str, data: bytes) -> bool:
    with contextlib.suppress(InputError, PermissionError):
        return folder.read(name, MAX_TEXT_BYTES)[0] == data
    return False


@dataclass(frozen=True)
class Claims:
    drop: Folder

    @contextlib.contextmanager
    def _open(self, job: str) -> Iterator[Folder]:
        with self.drop.child(HIDDEN) as claims, claims.child(job) as claim:
            yield claim

    def ids(self) -> list[str]:
        if not self.drop.has_folder(HIDDEN):
            return []
        with self.drop.child(HIDDEN) as claims:
            return [
                job for job in claims.names() if JOB_ID.fullmatch(job) and claims.has_folder(job)
            ]

    def claim(self, name: str, job: str) -> None:
        with self.drop.make(HIDDEN) as claims, claims.make(job) as claim:
            try:
                self.drop.move(name, claim, name)
            except OSError:
                claims.remove_if_empty(job)
                raise

    def files(self, job: str) -> list[str] | None:
        """The claimed file, if it has not been filed. None if the claim is missing."""
        try:
            with self._open(job) as claim:
                return list(filter(is_request_name, claim.names()))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read(self, job: str, name: str) -> bytes:
        with self._open(job) as claim:
            # In case a kill came between the rename and its fsync.
            claim.sync()
            self.drop.sync()
            # Messages name the file where its author put it.
            shown = claim if claim.descriptor is None else Folder(self.drop.path, claim.descriptor)
            return shown.read(name, MAX_TEXT_BYTES, sync=True)[0]

    def restore(self, job: str, name: str, data: bytes) -> None:
        """Make a missing claim again from the copy of its request."""
        with self.drop.make(HIDDEN) as claims, claims.make(f".{job}") as draft:
            draft.write(name, data)
            draft.sync()
            claims.clear(job)
            claims.move(f".{job}", claims, job)

    def file(self, job: str, name: str, reason: str | None) -> None:
        """Move the request to done/, or with its reason to failed/, under a name that is free."""
        stem = SUFFIX.sub("", name)
        names = numbered(stem, name[len(stem) :])
        shelf_name = "done" if reason is None else "failed"
        with self._open(job) as claim, self.drop.make(shelf_name, inherit_mode=True) as shelf:
            if claim.status(name) is None:
                shelf.sync()
                claim.sync()
                return
            free = (new for new in names if shelf.status(new) is None)
            new = next(free)
            if reason is not None:
                # The job's id tells its own reason, left by an interruption, from any other.
                text = f"{reason}\n\nnmrplan job {job}\n".encode(errors="backslashreplace")
                while shelf.status(note := f"{new}.error.txt") and not _holds(shelf, note, text):
                    new = next(free)
                if shelf.status(note) is None:
                    claim.write(_REASON, text)
                    claim.move(_REASON, shelf, note)
                shelf.sync()
            claim.move(name, shelf, new)

    def release(self, job: str) -> None:
        if self.drop.has_folder(HIDDEN):
            with self.drop.child(HIDDEN) as claims:
                claims.remove_if_empty(job)
