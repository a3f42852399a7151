"""Writing a folder so that it appears whole or not at all, even through a power loss."""

import contextlib
import errno
import os
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from nmrplan.errors import InputError

_WINDOWS_BUSY = (5, 32)


def sync_folder(folder: Path) -> None:
    """Make a folder's entries durable, where the system can: Windows and some shares cannot."""
    with contextlib.suppress(PermissionError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)


def write_file(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files, named by their paths inside `folder`, and make all of it durable."""
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_file(folder / name, data)
    for parent in {parent for name in files for parent in Path(name).parents}:
        sync_folder(folder / parent)


def rename(old: Path, new: Path) -> None:
    """Rename durably. On Windows, wait a little for a virus scanner to let go."""
    for tries_left in reversed(range(20)):
        try:
            old.replace(new)
            break
        except OSError as error:
            if getattr(error, "winerror", None) not in _WINDOWS_BUSY or not tries_left:
                raise
            time.sleep(0.1)
    for parent in {new.parent, old.parent}:
        sync_folder(parent)


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".nmrplan-{uuid.uuid4().hex[:12]}")


def replace_file(path: Path, data: bytes) -> None:
    """Write one file so that a reader sees the old bytes or all of the new ones."""
    draft = _hidden_beside(path)
    try:
        write_file(draft, data)
        rename(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _refuse_to_lose(out: Path, marker: str | None) -> None:
    if not os.path.lexists(out) or (out.is_dir() and not any(out.iterdir())):
        return
    if marker is None:
        raise InputError(f"{out} already exists. Choose another folder, or pass --overwrite.")
    if not (out / marker).is_file():
        raise InputError(f"{out} has no {marker}, so it is not ours to replace. Choose another.")


@contextlib.contextmanager
def staged(out: Path, *, replace_if_it_holds: str | None = None) -> Iterator[Path]:
    """A hidden folder that becomes `out` if the block ends well, and is removed if not.

    An `out` that is not empty is refused, unless it holds a file of the given name.
    """
    out = out.resolve()
    _refuse_to_lose(out, replace_if_it_holds)
    draft, old = _hidden_beside(out), _hidden_beside(out)
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}. Choose another.") from None
    try:
        yield draft
        _refuse_to_lose(out, replace_if_it_holds)
        if out == Path.cwd() and not any(out.iterdir()):
            # Replacing the working directory would leave the user's shell in a deleted one.
            for entry in list(draft.iterdir()):
                rename(entry, out / entry.name)
            return
        if out.exists():
            rename(out, old)
        try:
            rename(draft, out)
        except BaseException:
            if old.exists() and not out.exists():
                rename(old, out)
            raise
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
