"""Finding and reading files: beside the request, in the lab folder, or in the bundle."""

import stat
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nmrplan.errors import InputError, MissingFileError
from nmrplan.inputs.fields import suggestion

Kind = Literal[
    "requests",
    "molecules",
    "states",
    "spectrometer_profiles",
    "templates",
    "preparations",
    "pulses",
]
MAX_TEXT_BYTES = 2**20
MAX_STATE_BYTES = 2**25

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the data inside the package; a checkout holds it beside it.
BUNDLE = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent


def size_limit(kind: Kind) -> int:
    return MAX_STATE_BYTES if kind == "states" else MAX_TEXT_BYTES


@dataclass(frozen=True)
class Lab:
    """A lab's own files, which win over the bundled ones. Every input goes through `read`."""

    folder: Path | None = None

    def __post_init__(self) -> None:
        if self.folder is not None and not self.folder.is_dir():
            raise InputError(f"{self.folder}: the lab folder does not exist. Check --lab.")

    def folders(self, kind: Kind) -> list[Path]:
        """Where files of a kind are looked for, in order."""
        return [root / kind for root in (self.folder, BUNDLE) if root is not None]

    def known(self, kind: Kind) -> dict[str, Path]:
        """The TOML files of a kind, by their name in small letters."""
        return {
            path.stem.casefold(): path
            for folder in reversed(self.folders(kind))
            for path in sorted(folder.glob("[!.]*.[tT][oO][mM][lL]"))
        }

    def locate(self, kind: Kind, reference: str, base: Path) -> Path:
        """The file for a known name, or for a path, which is relative to `base`."""
        if (
            "/" in reference
            or "\\" in reference
            or reference.lower().endswith((".toml", ".txt", ".npy"))
        ):
            return base / reference.replace("\\", "/")
        known = self.known(kind)
        if reference.casefold() not in known:
            raise InputError(
                f"{reference!r} is not among the {kind} of the lab folder or the bundle; a path "
                f"ends in .toml. {suggestion(reference.casefold(), known)}"
            )
        return known[reference.casefold()]

    def read(self, path: Path, kind: Kind) -> bytes:
        limit = size_limit(kind)
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"{path} is not an ordinary file. Name a file.")
            with path.open("rb") as file:
                data = file.read(limit + 1)
        except (FileNotFoundError, NotADirectoryError):
            raise MissingFileError(f"{path} does not exist. Check the path.") from None
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from error
        if len(data) > limit:
            raise InputError(
                f"{path} is larger than the limit of {limit >> 20} MB. Check the path."
            )
        return data
