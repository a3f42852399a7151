"""A queue's ticket: what a console watcher checks before it pulses, as lines of `key value`."""

import hashlib
import math
from pathlib import Path

from pydantic import BaseModel

from nmrplan.queue.manifest import load_manifest

FORMAT = 1
_RUNNERS = {"bruker": "run_*.py", "varian": "maclib/nmrplan_*"}


def digest(table: BaseModel) -> str:
    """Of a molecule's or a profile's values, however its file is named, encoded or commented."""
    return hashlib.sha256(table.model_dump_json(exclude_defaults=True).encode()).hexdigest()[:12]


def ticket(folder: Path, name: str) -> bytes:
    """For the queue in `folder`, which is published as `name`."""
    manifest = load_manifest(folder)
    files = {p.relative_to(folder).as_posix(): p for p in sorted(folder.rglob("*")) if p.is_file()}
    lines = [
        f"format {FORMAT}",
        f"name {name}",
        f"vendor {manifest.vendor}",
        f"molecule {digest(manifest.inputs.molecule)}",
        f"profile {digest(manifest.inputs.profile)}",
        f"calibrated {manifest.inputs.profile.calibrated:d}",
        f"verified {manifest.verified:d}",
        f"duration_s {math.ceil(manifest.duration_s)}",
        f"expnos {' '.join(str(experiment.expno) for experiment in manifest.experiments)}",
        f"runner {min(folder.glob(_RUNNERS[manifest.vendor])).relative_to(folder).as_posix()}",
        *(f"file {hashlib.sha256(p.read_bytes()).hexdigest()}  {n}" for n, p in files.items()),
    ]
    return "".join(f"{line}\n" for line in lines).encode()
