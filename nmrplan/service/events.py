"""File events, which do no more than wake the loop before its next scan."""

import contextlib
import multiprocessing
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


class Alarm(events.FileSystemEventHandler):
    """`bell` becomes readable when another thread rings, once for any number of rings."""

    def __init__(self) -> None:
        self.bell, self._rope = multiprocessing.Pipe(duplex=False)
        self._quiet = threading.Lock()
        self._observer: BaseObserver | None = None

    def ring(self) -> None:
        if self._quiet.acquire(blocking=False):
            self._rope.send_bytes(b"!")

    def rang(self) -> bool:
        if not self.bell.poll():
            return False
        self.bell.recv_bytes()
        self._quiet.release()
        return True

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        self.ring()

    def watch(self, folder: Path) -> None:
        """Watch this folder alone. A watch ends with its folder, so call again for a new one."""
        if self._observer is not None:
            with contextlib.suppress(OSError):
                self._observer.stop()
        self._observer = Observer()
        self._observer.schedule(self, str(folder), event_filter=_CHANGES)
        self._observer.start()
