"""A run on the spectrometer: which of its experiments can be used, and what they give."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nmrplan.errors import InputError
from nmrplan.queue.manifest import Experiment
from nmrplan.reconstruction.calibration.first_guess import CARRIER_RANGE_HZ
from nmrplan.reconstruction.calibration.fit import BadReferenceError, Calibration, Fit, calibrate
from nmrplan.reconstruction.calibration.model import Model
from nmrplan.reconstruction.estimates import Estimate
from nmrplan.reconstruction.recordings import Recording, check_carrier, load_recording
from nmrplan.reconstruction.solve import solve
from nmrplan.reconstruction.traces import Trace, tracer
from nmrplan.simulation.playback import Playback
from nmrplan.vendors.fid import BadDataError, raw_format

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


@dataclass(frozen=True)
class Run:
    calibration: Calibration
    estimates: dict[str, Estimate]
    """By preparation."""
    outcomes: tuple[Outcome, ...]
    warnings: tuple[str, ...]


def _named(experiment: Experiment) -> str:
    kind = "reference" if experiment.preparation is None else f"readout of {experiment.preparation}"
    return f"Experiment {experiment.expno} ({experiment.nucleus} {kind})"


class _Log:
    """Reads experiments, and keeps each one's outcome with the warnings about it."""

    def __init__(self, playback: Playback, data: Path) -> None:
        self._raw, self._data = raw_format(playback.manifest.vendor), data
        self.first: dict[str, Recording] = {}
        """The first usable reference of each nucleus."""
        self.outcomes: dict[int, Outcome] = {}
        self.warnings: list[str] = []

    def refuse(self, experiment: Experiment, problem: str) -> None:
        self.outcomes[experiment.expno] = Outcome(experiment, problem)
        self.warnings.append(f"{_named(experiment)} {problem}. It is left out.")

    def _load(self, experiment: Experiment) -> Recording:
        recording = load_recording(self._raw, self._data, experiment)
        if experiment.role == "reference":
            self.first.setdefault(experiment.nucleus, recording)
        if experiment.nucleus not in self.first:
            raise BadDataError(f"has no usable {experiment.nucleus} reference to fix its phase")
        reference = self.first[experiment.nucleus]
        check_carrier(recording, reference)
        if abs((ratio := recording.fid.gain / reference.fid.gain) - 1) > 1e-6:
            self.warnings.append(
                f"{_named(experiment)} has {ratio:.3g} times the receiver gain of reference "
                f"{reference.experiment.expno}. It is scaled back by this nominal factor, whose "
                "error is not in the error bars. Use one gain for each nucleus."
            )
        return recording

    def load(self, experiments: list[Experiment]) -> list[Recording]:
        recordings = []
        for experiment in experiments:
            try:
                recordings.append(self._load(experiment))
            except BadDataError as error:
                self.refuse(experiment, str(error))
        return recordings

    def accept(self, fit: Fit, trace: Callable[[Fit], Trace]) -> None:
        experiment, simulated = fit.recording.experiment, fit.recording.fid.simulated
        self.outcomes[experiment.expno] = Outcome(
            experiment, None, fit.misfit, trace(fit), simulated
        )
        if fit.misfit > POOR_FIT:
            self.warnings.append(
                f"{_named(experiment)} is a poor fit: {fit.misfit:.0%} of its signal is neither "
                "explained nor noise. It has less weight, and the error bars are wider. Check its "
                "spectrum in the report, the shims, the pulse calibration and the molecule file."
            )


def _calibration(playback: Playback, data: Path, log: _Log) -> Calibration:
    references = log.load([e for e in playback.manifest.experiments if e.role == "reference"])
    while references:
        try:
            return calibrate(playback, references)
        except BadReferenceError as error:
            for recording in references:
                if recording.experiment.expno in error.expnos:
                    log.refuse(recording.experiment, _NO_LINES)
            references = [r for r in references if r.experiment.expno not in error.expnos]
            log.first = {r.experiment.nucleus: r for r in reversed(references)}
    causes = " ".join(f"{_named(o.experiment)} {o.problem}." for o in log.outcomes.values())
    raise InputError(
        f"{data} has no usable reference, so no phase or scale is known. {causes} "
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
    manifest, log = playback.manifest, _Log(playback, data)
    calibration = _calibration(playback, data, log)
    trace = tracer(calibration.model)
    for fit in calibration.fits:
        log.accept(fit, trace)
    for nucleus in calibration.model.layout.nuclei:
        if sum(fit.recording.experiment.nucleus == nucleus for fit in calibration.fits) < 2:
            log.warnings.append(
                f"With one {nucleus} reference, channels.{nucleus}.phase_sense is not checked. If "
                "it is wrong, so are signs."
            )
    log.warnings += _unreferenced(calibration.model)
    estimates = {}
    for name in (record.name for record in manifest.preparations):
        recordings = log.load([e for e in manifest.experiments if e.preparation == name])
        estimates[name], fits = solve(playback, calibration, name, recordings)
        for fit in fits:
            log.accept(fit, trace)
        log.warnings += _undetermined(estimates[name])
    outcomes = tuple(outcome for _, outcome in sorted(log.outcomes.items()))
    return Run(calibration, estimates, outcomes, (*playback.warnings, *log.warnings))
