"""The check between writing a queue and publishing it."""

from pathlib import Path

from nmrplan.errors import CheckError
from nmrplan.inputs.job import Job
from nmrplan.inputs.request import Verification
from nmrplan.queue.manifest import Manifest
from nmrplan.simulation.verify import verify

# How far a console's rounding of powers and phases may move a fidelity from the design's.
_ROUNDING = 1e-3
_SHOWN = 12


def certify(job: Job, folder: Path, draft: Manifest) -> Manifest:
    """The manifest with the fidelities of the written text. Raises CheckError if that fails."""
    report = verify(folder, draft, tolerance=_ROUNDING, spread=False)
    unread = [verdict for verdict in report.experiments if verdict.unknown_syntax]
    wrong = report.problems or any(v.problems and not v.unknown_syntax for v in report.experiments)
    if not report.ok and (wrong or not unread or not job.request.verification.allow_unverified):
        failures = report.failures()
        if len(failures) > _SHOWN:
            failures[_SHOWN:] = [f"and {len(failures) - _SHOWN} more"]
        way_out = "Check the lab's templates and pulses, or lower the floor if that is the cause."
        if unread:
            way_out = "If the lab's template is right, set verification.allow_unverified = true."
        heading = f"{job.source}: the queue fails verification and is not published:"
        raise CheckError("\n".join([heading, *(f"  {line}" for line in failures), way_out]))

    pairs = list(zip(draft.experiments, report.experiments, strict=True))
    warnings = [*draft.warnings, *report.notes]
    if unread:
        warnings.append(
            f"UNVERIFIED: {len(unread)} programs were neither simulated nor held against the "
            f"hardware limits as written. The first: {unread[0].problems[0]}."
        )
    usual = max(Verification().min_fidelity, draft.min_fidelity)
    for planned, verdict in pairs:
        judged = planned if verdict.unknown_syntax else verdict
        worst = min(
            value
            for value in (judged.fidelity, judged.preparation_fidelity, 1)
            if value is not None
        )
        if worst < usual:
            warnings.append(f"Experiment {verdict.expno} reaches a fidelity of only {worst:.4f}.")
    experiments = [
        planned.model_copy(
            update={
                key: None if (value := getattr(verdict, key)) is None else round(value, 10)
                for key in ("fidelity", "preparation_fidelity")
            }
        )
        for planned, verdict in pairs
    ]
    return draft.model_copy(
        update={"experiments": experiments, "verified": not unread, "warnings": warnings}
    )
