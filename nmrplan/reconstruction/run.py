"""A run on the spectrometer: which of its experiments can be used, and what they give."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nmrplan.errors import InputError
from nmrplan.inputs.molecule import Molecule
from nmrplan.inputs.profile import Profile
from nmrplan.queue.manifest import Experiment
from nmrplan.queue.references import reference_kind
from nmrplan.reconstruction.calibration.findings import (
    Drift,
    Lineshape,
    Parameter,
    fitted_parameters,
    measured_noise,
)
from nmrplan.reconstruction.calibration.first_guess import CARRIER_RANGE_HZ
from nmrplan.reconstruction.calibration.fit import BadReferenceError, Calibration, Fit, calibrate
from nmrplan.reconstruction.calibration.model import Model
from nmrplan.reconstruction.data_folder import DataFolder, named
from nmrplan.reconstruction.estimates import Estimate
from nmrplan.reconstruction.solve import solve
from nmrplan.reconstruction.traces import Trace, tracer
from nmrplan.simulation.playback import Playback

POOR_FIT = 0.05
_MOST_NAMED = 4
_NOTABLE_MOVE_HZ = 1.0
_NO_LINES = (
    "does not show the molecule's lines: well above the noise, clear of foreign lines, in the "
    f"phase of its pulse and within {CARRIER_RANGE_HZ:g} Hz of their places"
)


@dataclass(frozen=True)
class Outcome:
    """What became of one experiment: a problem, or else a fit."""

    experiment: Experiment
    problem: str | None = None
    misfit: float | None = None
    trace: Trace | None = None
    simulated: bool = False
    drift: Drift | None = None


@dataclass(frozen=True)
class Run:
    calibration: Calibration
    estimates: dict[str, Estimate]
    """By preparation."""
    outcomes: tuple[Outcome, ...]
    warnings: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    noise: dict[str, float]
    envelopes: dict[str, Lineshape]
    molecule: Molecule
    profile: Profile


def _outcome(fit: Fit, trace: Callable[[Fit], Trace], folder: DataFolder) -> Outcome:
    experiment = fit.recording.experiment
    if fit.misfit > POOR_FIT:
        folder.warnings.append(
            f"{named(experiment)} is a poor fit: {fit.misfit:.0%} of its signal is neither "
            "explained nor noise. It has less weight, and the error bars are wider. Check its "
            "spectrum in the report, the shims, the pulse calibration and the molecule file."
        )
    return Outcome(experiment, None, fit.misfit, trace(fit), fit.recording.fid.simulated)


def _calibration(playback: Playback, folder: DataFolder) -> Calibration:
    planned = [e for e in playback.manifest.experiments if e.role == "reference"]
    references = folder.load(e for e in planned if reference_kind(e.gates) == "plain")
    while references:
        try:
            return calibrate(playback, references)
        except BadReferenceError as error:
            for recording in references:
                if recording.experiment.expno in error.expnos:
                    folder.refuse(recording.experiment, _NO_LINES)
            references = [r for r in references if r.experiment.expno not in error.expnos]
            folder.first = {r.experiment.nucleus: r for r in reversed(references)}
    causes = (
        f"{named(e)} {folder.problems[e.expno]}." for e in planned if e.expno in folder.problems
    )
    raise InputError(
        f"{folder.path} has no usable reference, so no phase or scale is known. {' '.join(causes)} "
        "Name the folder that holds this queue's numbered experiments, or run them again."
    )


def _undetermined(estimate: Estimate) -> list[str]:
    lost = estimate.undetermined
    shown = ", ".join(lost[:_MOST_NAMED]) + ", ..." * (len(lost) > _MOST_NAMED)
    warning = f"The data does not determine {len(lost)} of the {len(estimate.paulis)} targets"
    return [f"{warning} of {estimate.name} ({shown})."] if lost else []


def _unreferenced(model: Model) -> list[str]:
    """Spins that are pulsed and not detected are probably as far off as those that are."""
    unseen = [spin.label for spin in model.system.spins if spin.nucleus not in model.layout.nuclei]
    pairs = zip(model.system.spins, model.layout.planned.spins, strict=True)
    moved_hz = max(abs(found.offset_hz - planned.offset_hz) for found, planned in pairs)
    if not unseen or moved_hz < _NOTABLE_MOVE_HZ:
        return []
    return [
        f"The detected spins are up to {moved_hz:.1f} Hz from their planned offsets. Those of "
        f"{', '.join(unseen)} cannot be fitted without a reference, and their error is not in the "
        "error bars. Check them in the molecule file."
    ]


def analyse(playback: Playback, data: Path) -> Run:
    manifest, folder = playback.manifest, DataFolder(playback.manifest, data)
    calibration = _calibration(playback, folder)
    trace = tracer(calibration.model)
    outcomes = [_outcome(fit, trace, folder) for fit in calibration.fits]
    for nucleus in calibration.model.layout.nuclei:
        own = [o.experiment for o in outcomes if o.experiment.nucleus == nucleus]
        if len({experiment.gates[0][0] for experiment in own}) < 2:
            folder.warnings.append(
                f"With one {nucleus} reference, channels.{nucleus}.phase_sense is not checked. If "
                "it is wrong, so are signs."
            )
    folder.warnings += _unreferenced(calibration.model)
    estimates = {}
    for name in (record.name for record in manifest.preparations if not record.average_of):
        recordings = folder.load(e for e in manifest.experiments if e.preparation == name)
        estimates[name], fits = solve(playback, calibration, name, recordings)
        outcomes += [_outcome(fit, trace, folder) for fit in fits]
        folder.warnings += _undetermined(estimates[name])
    outcomes += [
        Outcome(e, folder.problems[e.expno])
        for e in manifest.experiments
        if e.expno in folder.problems
    ]
    return Run(
        calibration,
        estimates,
        tuple(sorted(outcomes, key=lambda outcome: outcome.experiment.expno)),
        (*playback.warnings, *folder.warnings),
        parameters=tuple(fitted_parameters(calibration)),
        noise=measured_noise(calibration),
        envelopes={},
        molecule=manifest.inputs.molecule,
        profile=manifest.inputs.profile,
    )
