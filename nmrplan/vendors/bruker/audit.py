"""`audita.txt`, TopSpin's audit trail of the raw data: how the run ended, and the data's hash."""

import re
from dataclasses import dataclass
from pathlib import Path

_ENTRY = re.compile(r"(?m)^\(\s*\d+,<")
_HASH = re.compile(r"data hash MD5: (\d+)(K?)\s+((?:[0-9A-F]{2} ?){16})")


@dataclass(frozen=True)
class Audit:
    running: bool = False
    ended_by: str | None = None
    """The operator's command, `stop` or `halt`. TopSpin notes it from 3.6.5 on."""
    hashed: int = 0
    """How many values the hash covers."""
    md5: bytes = b""
    """Of those values as little-endian bytes."""


def read_audit(path: Path) -> Audit:
    """A trail that is missing or cut short proves nothing."""
    text = path.read_bytes().decode("latin-1") if path.is_file() else ""
    entries = _ENTRY.split(text.rpartition("\n##END")[0])[1:]
    runs = [entry for entry in entries if re.search("started at|acquisition in progress", entry)]
    last_run = runs[-1] if runs else ""
    ended = re.search(r"terminated by command '?(\w+)", last_run)
    found = _HASH.search(entries[-1]) if entries else None
    return Audit(
        running="acquisition in progress" in last_run,
        ended_by=ended[1] if ended else None,
        hashed=int(found[1]) * (1024 if found[2] else 1) if found else 0,
        md5=bytes.fromhex(found[3]) if found else b"",
    )
