"""File events, which do no more than wake the loop before its next scan."""

import contextlib
import multiprocessing
import os
import threading
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

# Not the opening and closing of a file for reading, which the scan itself causes.
_CHANGES: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileMovedEvent,
    events.FileClosedEvent,
]


class Wakeup(events.FileSystemEventHandler):
    """`reader` becomes readable when another thread calls `set`, once for any number of calls."""

    def __init__(self) -> None:
        self.reader, self._writer = multiprocessing.Pipe(duplex=False)
        self._pending = threading.Lock()
        self._observer: BaseObserver | None = None

    def set(self) -> None:
        if self._pending.acquire(blocking=False):
            self._writer.send_bytes(b"!")

    def take(self) -> bool:
        """Whether it was set. It is clear afterwards."""
        if not self.reader.poll():
            return False
        self.reader.recv_bytes()
        self._pending.release()
        return True

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        if not Path(os.fsdecode(event.dest_path or event.src_path)).name.startswith("."):
            self.set()

    def watch(self, folder: Path) -> None:
        """Watch this folder alone. A watch ends with its folder, so call again for a new one."""
        if self._observer is not None:
            with contextlib.suppress(OSError):
                self._observer.stop()
        self._observer = Observer()
        self._observer.schedule(self, str(folder), event_filter=_CHANGES)
        self._observer.start()
