"""What a dropped request may read: data from the drop folder, all else from the lab or bundle."""

import contextlib
import errno
import os
import time
from dataclasses import dataclass, field
from pathlib import Path

from nmrplan.errors import InputError, MissingFileError
from nmrplan.inputs.lab import BUNDLE, Kind, Lab, size_limit
from nmrplan.service.config import Config
from nmrplan.service.storage.folder import Folder, Signature, signature

DATA_KINDS = ("molecules", "states")
_BAD_NAME = (errno.ENAMETOOLONG, errno.EINVAL, errno.EILSEQ, errno.ELOOP, errno.ENOTDIR)


@dataclass
class Visit:
    """What one job knows of the files it reads."""

    settled: frozenset[Signature] = frozenset()
    """Seen unchanged for the settling time."""
    unsettled: Signature | None = None
    """Of the file that has to be seen again before the job can go on."""
    dropped: list[Path] = field(default_factory=list)
    """The files read from the drop folder."""


@dataclass(frozen=True, kw_only=True)
class ConfinedLab(Lab):
    """A file that may yet arrive is a MissingFileError; a fault of the disk or share an OSError.

    A refusal is worded from the path alone, so it tells nothing of what lies outside.
    """

    config: Config
    visit: Visit = field(default_factory=Visit, compare=False)

    def __post_init__(self) -> None:
        """The lab folder may be on a share that is away for now."""

    def known(self, kind: Kind) -> dict[str, Path]:
        # A lab folder that cannot be listed must not pass for an empty one: the bundled profile
        # of the same name would take the place of the lab's own.
        if self.folder is not None:
            self.folder.stat()
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                list((self.folder / kind).iterdir())
        return super().known(kind)

    def read(self, path: Path, kind: Kind) -> bytes:
        path = Path(os.path.normpath(path))
        try:
            if path.is_relative_to(self.config.drop):
                return self._read_dropped(path, kind)
            if self._in_lab(path, kind):
                return self._read_lab(path, kind)
            if path.is_relative_to(BUNDLE / kind):
                return self._read_trusted(path, kind)
        except FileNotFoundError:
            raise MissingFileError(f"{path} does not exist. Check the path.") from None
        except PermissionError:
            raise MissingFileError(f"{path} cannot be read. Let the daemon read it.") from None
        except OSError as error:
            if error.errno not in _BAD_NAME:
                raise
            raise InputError(
                f"{path} is not a path of ordinary folders: {error.strerror}. Use no links."
            ) from None
        places = "drop and lab folders" if kind in DATA_KINDS else "lab folder"
        raise InputError(
            f"{path} is outside the {places}, where the daemon does not read. "
            "Copy the file in, or give a known name."
        )

    def _in_lab(self, path: Path, kind: Kind) -> bool:
        """Also once links are followed. Only the lab can have made those, `LAB/kind` among them."""
        if self.folder is None or not path.is_relative_to(self.folder):
            return False
        real = Path(os.path.realpath(path))
        roots = (self.folder, Path(os.path.realpath(self.folder / kind)))
        return any(map(real.is_relative_to, roots)) and not any(
            map(real.is_relative_to, (self.config.drop, self.config.queue))
        )

    def _read_trusted(self, path: Path, kind: Kind) -> bytes:
        try:
            return super().read(path, kind)
        except InputError as error:
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            raise

    def _read_lab(self, path: Path, kind: Kind) -> bytes:
        data, status = self._read_trusted(path, kind), path.stat()
        # Half a profile can be valid, and lack its limits.
        if time.time() - max(status.st_mtime, status.st_ctime) < self.config.settle_s:
            self._require_settled(path, signature(status))
        return data

    def _read_dropped(self, path: Path, kind: Kind) -> bytes:
        if kind not in DATA_KINDS:
            raise InputError(
                f"{path} is in the drop folder, but {kind.replace('_', ' ')} come only from the "
                "lab folder or the bundle. Give a known name, or have the file added to the lab's."
            )
        parts = path.relative_to(self.config.drop).parts
        if not parts or any(part.startswith(".") for part in parts):
            raise InputError(f"{path} is hidden, or not a file. Name an ordinary file.")
        with contextlib.ExitStack() as stack:
            folder = stack.enter_context(Folder.open(self.config.drop))
            for part in parts[:-1]:
                folder = stack.enter_context(folder.child(part))
            data, seen = folder.read(parts[-1], size_limit(kind))
        self._require_settled(path, seen)
        self.visit.dropped.append(path)
        return data

    def _require_settled(self, path: Path, seen: Signature) -> None:
        if self.config.settle_s and seen not in self.visit.settled:
            self.visit.unsettled = seen
            raise MissingFileError(f"{path} may still be changing.")
