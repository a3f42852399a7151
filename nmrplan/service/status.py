"""What a daemon is doing and has done, read from its folders without disturbing it."""

import contextlib
import os
import stat
from pathlib import Path
from typing import Any

from nmrplan.errors import InputError
from nmrplan.service import system
from nmrplan.service.appearance import appearance
from nmrplan.service.log import describe, one_line
from nmrplan.service.storage.claims import Claims
from nmrplan.service.storage.folder import Folder
from nmrplan.service.storage.live import read_live
from nmrplan.service.storage.names import is_request_name
from nmrplan.service.storage.records import Record, Records

STATES = ("waiting", "running", "done", "failed")
_SHOWN = 20


def _alive(records: Records) -> bool:
    """By its lock, which ends with the process however that ends."""
    try:
        descriptor = os.open(records.lock_file, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        return not system.try_lock(descriptor, shared=True)
    finally:
        os.close(descriptor)


def _in_drop(path: Path) -> list[Record]:
    """The claimed requests, then those not yet claimed, whose id is empty."""
    with Folder.open(path) as drop:
        dropped = []
        for name in filter(is_request_name, drop.names()):
            status = drop.status(name)
            if status is None or stat.S_ISDIR(status.st_mode):
                continue
            with contextlib.suppress(OSError):
                if appearance(drop, name) == "molecule":
                    continue
            if drop.status(name) is not None:
                dropped.append(Record("", name))
        claims = Claims(drop)
        return [
            Record(request_id, name)
            for request_id in claims.ids()
            for name in claims.files(request_id) or ()
        ] + dropped


def read_status(queue: Path) -> dict[str, Any]:
    """What `status --json` prints. Each list is in the order of arrival."""
    if not queue.is_dir():
        raise InputError(f"{queue} is not a folder. Give the --queue of `nmrplan serve`.")
    records, report = Records(queue), read_live(queue)
    alive = _alive(records)
    live = report if alive else {}
    status: dict[str, Any] = {"alive": alive} | {k: live.get(k) for k in ("pid", "host", "trouble")}
    status |= {"drop": report.get("drop")} | {state: [] for state in STATES}

    # Read in the order in which a request moves, so that none is missed on its way.
    try:
        in_drop = _in_drop(Path(report["drop"])) if "drop" in report else []
    except OSError as error:
        in_drop, status["trouble"] = [], status["trouble"] or describe(error)
    known = {record.id: record for record in in_drop if record.id}
    known |= {
        request_id: found
        for request_id in records.ids()
        if (found := records.open_record(request_id))
    }
    past = {
        request_id: found
        for request_id in records.past_ids()
        if (found := records.past_record(request_id))
    }
    known |= past
    for record in [*map(known.__getitem__, sorted(known)), *(r for r in in_drop if not r.id)]:
        entry: dict[str, object] = {"file": record.file, "id": record.id or None}
        if record.id in past:
            state: str = record.state
            entry["finished"] = record.finished
            if state == "done":
                entry |= {"queue": record.queue, "duration_s": record.duration_s}
                entry["warning"] = record.warning
            else:
                entry["reason"] = record.reason
        elif record.id in live.get("running", ()):
            state = "running"
        else:
            state, entry["reason"] = (
                "waiting",
                live.get("notes", {}).get(record.id, status["trouble"]),
            )
        status[state].append(entry)
    status["duration_s"] = sum(entry["duration_s"] for entry in status["done"])
    return status


def _clock(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def format_status(status: dict[str, Any]) -> str:
    where = f" (process {status['pid']} on {status['host']})" if status["pid"] else ""
    lines = [f"daemon: {'alive' + where if status['alive'] else 'not running'}"]
    lines += [f"{key}: {status[key]}" for key in ("drop", "trouble") if status[key]]
    for state in STATES:
        entries = status[state]
        shown = entries[-_SHOWN:] if state in ("done", "failed") else entries[:_SHOWN]
        heading = f"{state}: {len(entries)}"
        if state == "done" and entries:
            heading += f", spectrometer time {_clock(status['duration_s'])}"
        if len(shown) < len(entries):
            heading += f" ({len(shown)} shown; --json lists all)"
        lines.append(heading)
        width = max((len(entry["file"]) for entry in shown), default=0)
        for entry in shown:
            done = state == "done" and f"{_clock(entry['duration_s'])}  {entry['queue']}"
            lines.append(f"  {entry['file']:{width}}  {done or entry.get('reason') or ''}".rstrip())
            lines += [f"    warning: {entry['warning']}"] if entry.get("warning") else []
    return "\n".join(map(one_line, lines))
