"""What a vendor package provides: `write`, `Reader`, and a module `raw` for its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from nmrplan.errors import CheckError
from nmrplan.inputs.job import Job
from nmrplan.inputs.molecule import Sample
from nmrplan.inputs.profile import Profile
from nmrplan.pulses.sequence import Sequence


class UnknownSyntaxError(CheckError):
    """The text may be right, but the reader does not understand it."""


@dataclass(frozen=True)
class Program:
    """One experiment, ready to be written."""

    expno: int
    comments: tuple[str, ...]
    """Lines for the operator. They hold users' text: pass them through `comment`."""
    sequence: Sequence


@dataclass(frozen=True)
class Written:
    files: dict[str, bytes]
    """By their path in the queue, with forward slashes."""
    programs: dict[int, str]
    """The path of each experiment's program."""
    steps: tuple[str, ...]
    """For the run sheet: what the operator does, in order, from the templates to the saved data."""


class Reader(Protocol):
    """A queue's files as its console would understand them. Comments mean nothing to it."""

    @property
    def programs(self) -> Mapping[int, str]:
        """The path of the program that the console script runs for each experiment."""

    @property
    def armed(self) -> bool:
        """Whether the console script goes on to pulse."""

    def scans(self, expno: int, block: str | None) -> tuple[Sequence, ...]:
        """The distinct scans of an experiment, from its program, shapes and parameters.

        With `block`, the preparation is the lab's own text of that name, and is passed over. A
        carrier that the queue leaves to the operator's template is given as the sample's own.
        Raises CheckError for files that are broken or would not run as the timeline says, among
        them a carrier moved on any channel and decoupling at the wrong time.
        """


class Vendor(Protocol):
    def write(self, job: Job, programs: list[Program]) -> Written: ...

    def read(self, queue: Path, sample: Sample, profile: Profile) -> Reader: ...
