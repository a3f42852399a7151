"""Writing a folder so that it appears whole or not at all. `nmrplan.durable` has the parts."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from nmrplan.durable import hidden_beside, rename
from nmrplan.errors import InputError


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
    draft, old = hidden_beside(out), hidden_beside(out)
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
