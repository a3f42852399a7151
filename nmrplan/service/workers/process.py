"""The worker process: it builds one queue after another, and publishes none."""

import contextlib
import errno
import multiprocessing
import tempfile
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from nmrplan.errors import InputError, MissingFileError, NmrplanError
from nmrplan.inputs.lab import Lab
from nmrplan.service import system
from nmrplan.service.config import Config
from nmrplan.service.log import describe
from nmrplan.service.storage.folder import Signature
from nmrplan.service.workers.confinement import ConfinedLab

if TYPE_CHECKING:
    from nmrplan.inputs.job import Job

MIN_FIDELITY = 0.9
"""A request that asks for less has switched verification off in all but name."""
_SEARCH_SHARE = 0.5
_MAX_REASON_LENGTH = 4000
_WARM_UP = b'molecule = "chloroform"\nspectrometer = "bruker-500"\n'


@dataclass(frozen=True)
class Order:
    file: str
    request: Path
    """The trusted copy of the request."""
    draft: Path
    settled: frozenset[Signature]
    only_if_small: bool


@dataclass(frozen=True)
class Outcome:
    kind: Literal["built", "refused", "incomplete", "unsettled", "large", "trouble", "crashed"]
    """`incomplete` is refused unless a file arrives; `trouble` is a fault of the disk or share."""
    reason: str = ""
    name: str | None = None
    duration_s: float | None = None
    unsettled: Signature | None = None


def within_limits(job: "Job", config: Config) -> "Job":
    verification, asked_s = job.request.verification, job.request.solver.time_limit_s
    if not config.allow_unverified and (
        verification.allow_unverified or verification.min_fidelity < MIN_FIDELITY
    ):
        raise InputError(
            f"{job.source}: verification: this daemon takes neither allow_unverified nor a "
            f"min_fidelity below {MIN_FIDELITY}. Remove the key, or run `nmrplan plan` yourself."
        )
    allowed_s = _SEARCH_SHARE * config.time_limit_s
    if asked_s is None or asked_s <= allowed_s:
        return job
    warning = f"solver.time_limit_s was cut from {asked_s:g} to the daemon's {allowed_s:g} s."
    return replace(job.with_solver(time_limit_s=allowed_s), warnings=(*job.warnings, warning))


def _looks_small(job: "Job") -> bool:
    """Few readouts, and no like spins, which would need shaped pulses."""
    return len(job.system.nuclei) == len(job.system) <= 3


def carry_out(order: Order, lab: ConfinedLab) -> Outcome:
    from nmrplan import planner
    from nmrplan.inputs.job import parse_job

    visit = lab.visit
    visit.settled, visit.unsettled, visit.dropped = order.settled, None, []
    try:
        job = parse_job(order.request.read_bytes(), lab.config.drop / order.file, lab)
        job = within_limits(job, lab.config)
        if order.only_if_small and not _looks_small(job):
            return Outcome("large")
        manifest = planner.build(job, order.draft)
    except NmrplanError as error:
        reason = str(error)[:_MAX_REASON_LENGTH]
        if visit.unsettled is not None:
            return Outcome("unsettled", reason, unsettled=visit.unsettled)
        # A file that does not parse may be one whose copying has stalled.
        stalled = any(f"{path}" in reason for path in visit.dropped)
        return Outcome(
            "incomplete" if stalled or isinstance(error, MissingFileError) else "refused", reason
        )
    except OSError as error:
        about_a_name = error.errno in (errno.ENAMETOOLONG, errno.EILSEQ)
        return Outcome("crashed" if about_a_name else "trouble", describe(error))
    except Exception as error:  # a fault of nmrplan's own, or too little memory
        return Outcome("crashed", f"{type(error).__name__}: {error}"[:_MAX_REASON_LENGTH])
    return Outcome("built", name=manifest.name, duration_s=manifest.duration_s)


def _warm_up() -> None:
    """Plan something small, so that the first request finds all that is imported late."""
    from nmrplan import planner
    from nmrplan.inputs.job import parse_job

    with contextlib.suppress(OSError, NmrplanError), tempfile.TemporaryDirectory() as folder:
        planner.build(parse_job(_WARM_UP, Path("warm-up.toml"), Lab()), Path(folder))


def work(connection: Connection, config: Config) -> None:
    """Send None when ready, then an outcome for each order."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    system.die_with_parent(parent)
    _warm_up()
    lab = ConfinedLab(config.lab, config=config)
    with contextlib.suppress(EOFError, ConnectionError):
        connection.send(None)
        while True:
            connection.send(carry_out(connection.recv(), lab))
