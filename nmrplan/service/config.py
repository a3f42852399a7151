"""The daemon's settings: a TOML file, and the folders given on the command line."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from nmrplan.errors import InputError
from nmrplan.inputs.fields import NotNegative, Positive, Real, Table, Whole, validate
from nmrplan.inputs.lab import Lab
from nmrplan.inputs.text import parse_toml


class Config(Table):
    drop: Path
    queue: Path
    lab: Path | None = None
    settle_s: NotNegative = 2.0
    """How long a file must have stayed the same before it is read."""
    patience_s: NotNegative = 20.0
    """How long a request that is empty, unreadable or short of a file may wait."""
    scan_s: Annotated[Real, Field(ge=0.01, le=3600)] = 1.0
    events: bool = True
    workers: Annotated[Whole, Field(ge=1, le=32)] = 2
    """For jobs of any length. One more is kept for short jobs."""
    short_job_s: Positive = 5.0
    time_limit_s: Positive = 3600.0
    memory_limit_mb: Annotated[Whole, Field(ge=256)] = 4096
    allow_unverified: bool = False


def load_config(file: Path | None, **folders: Path | None) -> Config:
    """The file's settings, whose paths are relative to it, overruled by the folders given."""
    table: dict[str, object] = {}
    if file is not None:
        for key, value in parse_toml(Lab().read(file, "requests"), str(file)).items():
            is_path = key.lower() in folders and isinstance(value, str)
            table[key.lower()] = (
                (file.parent / Path(value).expanduser()).resolve() if is_path else value
            )
    table |= {key: path.resolve() for key, path in folders.items() if path is not None}
    for key in ("drop", "queue"):
        if key not in table:
            raise InputError(
                f"No {key} folder is given. Pass --{key} DIR, or set {key} in --config."
            )
    config = validate(Config, table, str(file or "options"))
    for key, folder in (("queue", config.queue), ("lab", config.lab)):
        if folder is not None and folder.is_relative_to(config.drop):
            raise InputError(
                f"{folder}: the {key} folder is inside the drop folder, where anyone who drops a "
                "request could change it. Choose a folder beside it."
            )
    if config.drop.is_relative_to(config.queue):
        raise InputError(
            f"{config.drop}: the drop folder is inside the queue folder, where it would pass for "
            "a queue. Choose a folder beside it."
        )
    return config
