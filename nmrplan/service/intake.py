"""Which files of the drop folder are requests, and when they have stopped changing."""

import contextlib
import math
import re
import stat
from dataclasses import dataclass
from typing import Literal

from nmrplan.errors import InputError
from nmrplan.inputs.lab import MAX_TEXT_BYTES
from nmrplan.inputs.text import parse_toml
from nmrplan.service.config import Config
from nmrplan.service.storage.folder import Folder, Signature, signature

SUFFIX = re.compile(r"\.toml(\.txt)?\Z", re.IGNORECASE)
Look = Literal["request", "molecule", "malformed", "blank"]
# Only small files are parsed outside a worker's limits; dotted keys cost quadratic memory.
_MAX_SNIFFED_BYTES = 2**16
_MAX_SNIFFED_DOTS = 2000
_MALFORMED_SETTLES = 3
_UNSEEN: Signature = (0, -1, 0, 0)


def is_request_name(name: str) -> bool:
    """Not the hidden, lock or backup files of editors, which start with . ~ or #."""
    return SUFFIX.search(name) is not None and not name.startswith((".", "~", "#"))


def look_at(drop: Folder, name: str) -> Look:
    """What a file seems to be. A link counts as a request: it is claimed in order to be refused."""
    try:
        data, _ = drop.read(name, MAX_TEXT_BYTES)
    except InputError:
        return "request"
    except PermissionError:
        return "blank"
    # A copy over SMB may set the length first, and fill in the zeros later.
    if not data.strip() or data.endswith(b"\0\0\0\0"):
        return "blank"
    if len(data) > _MAX_SNIFFED_BYTES or data.count(b".") > _MAX_SNIFFED_DOTS:
        return "request"
    with contextlib.suppress(InputError):
        keys = {key.strip().lower() for key in parse_toml(data, name)}
        if keys >= {"molecule", "spectrometer"}:
            return "request"
        if "spins" in keys and not keys & {"molecule", "spectrometer"}:
            return "molecule"
    return "malformed"


@dataclass
class Sighting:
    signature: Signature
    since: float
    """By the monotonic clock, since a file server's own may be hours off."""
    due: float
    """When to look at the file next; never, for one that is not a request."""
    look: Look | None = None
    trouble: str = ""


class Intake:
    """The files of the drop folder, as the scans have seen them."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._seen: dict[str, Sighting] = {}
        self.settled_data: frozenset[Signature] = frozenset()
        """Of the files that requests may name."""

    def scan(self, drop: Folder, now: float) -> None:
        seen, settle_s = {}, self._config.settle_s
        for name in drop.names():
            if name.startswith("."):
                continue
            try:
                status = drop.status(name)
            except OSError:  # one bad entry must neither hide the others nor be forgotten
                current = _UNSEEN
            else:
                if status is None or stat.S_ISDIR(status.st_mode):
                    continue
                current = signature(status)
            sighting = self._seen.get(name)
            if sighting is None or sighting.signature != current:
                due = now + settle_s if is_request_name(name) else math.inf
                sighting = Sighting(current, now, due)
            seen[name] = sighting
        self._seen = seen
        self.settled_data = frozenset(
            sighting.signature
            for sighting in seen.values()
            if sighting.look != "request" and now - sighting.since >= settle_s
        )

    def next_due(self) -> float:
        """Infinite if no request is in the folder."""
        return min((sighting.due for sighting in self._seen.values()), default=math.inf)

    def due(self, now: float) -> list[tuple[str, Sighting]]:
        """The files to look at, the oldest first."""
        found = [item for item in self._seen.items() if item[1].due <= now]
        return sorted(found, key=lambda item: item[1].since)

    def troubles(self) -> list[str]:
        return [sighting.trouble for sighting in self._seen.values() if sighting.trouble]

    def forget(self, name: str) -> None:
        del self._seen[name]

    def ripe(self, drop: Folder, name: str, now: float) -> bool:
        """Whether to claim a file that is due. One that looks unfinished gets longer."""
        sighting, config = self._seen[name], self._config
        status = drop.status(name)
        if status is None or signature(status) != sighting.signature:
            sighting.due = now + config.settle_s
            return False
        # Read afresh each time: over SMB the bytes can arrive after the size and the times.
        sighting.look = look_at(drop, name)
        waits_s: dict[Look, float] = {
            "request": 0.0,
            "malformed": _MALFORMED_SETTLES * config.settle_s,
            "blank": config.patience_s,
            "molecule": math.inf,
        }
        deadline = sighting.since + waits_s[sighting.look]
        sighting.due = deadline if math.isinf(deadline) else min(deadline, now + config.scan_s)
        return now >= deadline
