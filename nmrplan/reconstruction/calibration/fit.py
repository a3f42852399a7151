"""Fitting the references: line positions and widths, phases, phase sense and scale."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from nmrplan.errors import CheckError
from nmrplan.reconstruction.calibration.first_guess import (
    SPIN_RANGE_HZ,
    Match,
    find_shifts,
    match_receiver,
)
from nmrplan.reconstruction.calibration.model import DELAY, Layout, Model
from nmrplan.reconstruction.recordings import Recording
from nmrplan.reconstruction.windows import Windows, excess, real_rows, windows_round
from nmrplan.simulation.playback import Playback
from nmrplan.spins.dynamics import Matrix, Reals, Samples, thermal_state
from nmrplan.spins.system import SpinSystem

# No spectrum counts as better than this against its largest bin, so that weights stay finite.
NOISE_FLOOR = 1e-5
# Lines are first blurred until they overlap their guesses, and then sharpened step by step.
_BROADENINGS_HZ = (6.0, 2.0, 0.6)
_BLURRED_FLOOR = 3e-3
_MAX_REPLAYS = 4
_SETTLED_HZ = 1e-3
# In standard deviations of the noise: with less, the scale would be uncertain by over a tenth.
_LEAST_SIGNAL = 10.0
_WORST_MISFIT = 0.45
_CLEARLY_BETTER = 1.5


class BadReferenceError(CheckError):
    """Some references do not show the molecule's lines. The others may do without them."""

    def __init__(self, recordings: list[Recording]) -> None:
        super().__init__()
        self.expnos = {recording.experiment.expno for recording in recordings}


@dataclass(frozen=True)
class Fit:
    """What was made of one spectrum."""

    recording: Recording
    amplitudes: Samples
    misfit: float
    """The norm of the residual beyond noise, as a fraction of the signal's."""


@dataclass(frozen=True)
class Calibration:
    model: Model
    spread: Reals
    """The parameters' covariance is spread @ spread.T."""
    fits: tuple[Fit, ...]
    peaks: dict[str, float]
    """The largest bin in each nucleus's references."""


@dataclass(frozen=True)
class _Spectrum:
    nucleus: str
    windows: Windows
    values: Samples
    state: Matrix
    """The deviation that is detected."""
    noise: float


def _uncertainties(layout: Layout, references: list[Recording]) -> Reals:
    """How far each parameter may well be from its first guess; zero for those that stay."""
    planned = layout.planned
    seen = np.array([spin.nucleus in layout.nuclei for spin in planned.spins])
    couplings = [
        0.5 + 0.02 * abs(hz) if (hz := planned.couplings_hz[a][b]) and seen[[a, b]].any() else 0.0
        for a, b in layout.pairs
    ]
    sweeps_hz = {r.experiment.nucleus: r.clock.sweep_hz for r in references}
    # The delay is known to some microseconds, and an old filter's to a fraction of a point.
    receivers = [(3.0, 3.0, 10e-6 + 0.1 / sweeps_hz[nucleus]) for nucleus in layout.nuclei]
    return np.concatenate([SPIN_RANGE_HZ * seen, couplings, 2.0 * seen, *receivers])


def _detected(playback: Playback, of: Recording, system: SpinSystem, mirrored: bool) -> Matrix:
    readout = playback.readout(of.experiment, system, mirrored)
    return np.asarray(readout @ thermal_state(system) @ readout.conj().T)


def _first_guess(
    playback: Playback, layout: Layout, references: list[Recording], uncertainties: Reals
) -> tuple[Model, list[str]]:
    """Also the nuclei whose references look like those of the opposite phase sense."""
    groups = {n: [r for r in references if r.experiment.nucleus == n] for n in layout.nuclei}
    planned, values = Model(layout, layout.as_planned()), layout.as_planned()
    for nucleus, group in groups.items():
        values[: len(layout.planned)] += find_shifts(group, planned.lines[nucleus])
    moved, mirrored = Model(layout, values.copy()), []

    def receiver_of(nucleus: str, mirror: bool) -> Match:
        lines, group = moved.lines[nucleus], groups[nucleus]
        expected = [lines.amplitudes(_detected(playback, r, moved.system, mirror)) for r in group]
        return match_receiver(
            group, expected, lines, uncertainties[layout.receiver(nucleus)][DELAY]
        )

    for nucleus, group in groups.items():
        match, receiver = receiver_of(nucleus, False), layout.receiver(nucleus)
        if len(group) > 1 and match.explained * _CLEARLY_BETTER < 1:
            opposite = receiver_of(nucleus, True)
            if opposite.explained > _CLEARLY_BETTER * match.explained:
                match = opposite
                mirrored.append(nucleus)
        if not match.gain:
            raise BadReferenceError(group)
        values[receiver] = np.log(abs(match.gain)), np.angle(match.gain), match.delay_s
    return Model(layout, values), mirrored


def _sense_error(playback: Playback, references: list[Recording], nuclei: list[str]) -> CheckError:
    profile = playback.manifest.inputs.profile
    expnos = [str(r.experiment.expno) for r in references if r.experiment.nucleus in nuclei]
    settings = [f"channels.{n}.phase_sense = {-profile.phase_sense(n)}" for n in nuclei]
    return CheckError(
        f"the {' and '.join(nuclei)} references (experiments {', '.join(expnos)}) contradict the "
        "profile's phase sense: the pulse about y turned the spins about -y. Set "
        f"{' and '.join(settings)} in the profile, then plan and run the queue again."
    )


def _spectra(
    model: Model, references: list[Recording], states: list[Matrix], broadening_hz: float
) -> list[_Spectrum]:
    spectra, made = [], {}
    for recording, state in zip(references, states, strict=True):
        nucleus, clock = recording.experiment.nucleus, recording.clock
        if (nucleus, clock) not in made:
            made[nucleus, clock] = windows_round(model.lines[nucleus], clock, broadening_hz)
        windows = made[nucleus, clock]
        values = windows.flatten(windows.spectrum(recording.samples))
        floor = (_BLURRED_FLOOR if broadening_hz else NOISE_FLOOR) * np.abs(values).max()
        spectra.append(_Spectrum(nucleus, windows, values, state, max(recording.noise, floor)))
    return spectra


def _compare(model: Model, spectra: list[_Spectrum]) -> tuple[list[Reals], Reals]:
    """Each spectrum's residual, and the slopes of them all, in units of the noise."""
    residuals, slopes, made = [], [], {}
    for spectrum in spectra:
        nucleus, windows = spectrum.nucleus, spectrum.windows
        if id(windows) not in made:
            made[id(windows)] = model.shapes(nucleus, windows)
        shapes, changes = made[id(windows)]
        amplitudes = model.lines[nucleus].amplitudes(spectrum.state)
        residual = windows.flatten(shapes @ amplitudes) - spectrum.values
        slope = windows.flatten(model.slopes(nucleus, shapes, changes, amplitudes))
        residuals.append(real_rows(residual) / spectrum.noise)
        slopes.append(real_rows(slope) / spectrum.noise)
    return residuals, np.concatenate(slopes)


def _refine(
    model: Model, spectra: list[_Spectrum], prior: Reals, uncertainties: Reals
) -> tuple[Model, Reals]:
    """The most probable parameters, and a root of their covariance."""
    steps = np.diag(uncertainties)[:, uncertainties > 0]
    start = np.linalg.pinv(steps) @ (model.values - prior)
    latest: dict[bytes, tuple[Reals, Reals]] = {}

    def evaluate(moves: Reals) -> tuple[Reals, Reals]:
        if moves.tobytes() not in latest:
            residuals, slopes = _compare(Model(model.layout, prior + steps @ moves), spectra)
            latest.clear()
            latest[moves.tobytes()] = (
                np.concatenate([*residuals, moves]),
                np.vstack([slopes @ steps, np.eye(len(moves))]),
            )
        return latest[moves.tobytes()]

    # Solving for the change keeps the first trust region small.
    with np.errstate(over="ignore", invalid="ignore"):
        found = least_squares(
            lambda change: evaluate(start + change)[0],
            np.zeros_like(start),
            lambda change: evaluate(start + change)[1],
            ftol=1e-5,
            max_nfev=40,
        )
    spread = steps @ np.linalg.inv(np.linalg.qr(found.jac, mode="r"))
    return Model(model.layout, prior + steps @ (start + found.x)), spread


def _check_fits(rows: list[tuple[Fit, _Spectrum, Reals]]) -> None:
    """For one nucleus. Where its references disagree, only a silent one is surely at fault."""
    observed = [real_rows(spectrum.values) / spectrum.noise for _, spectrum, _ in rows]
    fitted = np.concatenate(observed) + np.concatenate([residual for *_, residual in rows])
    if np.linalg.norm(fitted) > _LEAST_SIGNAL and max(f.misfit for f, *_ in rows) < _WORST_MISFIT:
        return
    silent = [
        fit.recording
        for values, (fit, spectrum, _) in zip(observed, rows, strict=True)
        if not excess(float(values @ values), spectrum.windows.freedom, 1.0)
    ]
    raise BadReferenceError(silent or [fit.recording for fit, *_ in rows])


def calibrate(playback: Playback, references: list[Recording]) -> Calibration:
    """One fit of all references, since nuclei share their couplings and each other's pulses."""
    nuclei = tuple(dict.fromkeys(recording.experiment.nucleus for recording in references))
    layout = Layout(playback.manifest.sample.system, nuclei)
    uncertainties = _uncertainties(layout, references)
    model, mirrored = _first_guess(playback, layout, references, uncertainties)
    prior = model.values.copy()
    prior[[layout.receiver(nucleus).start + DELAY for nucleus in nuclei]] = 0.0

    def play(system: SpinSystem) -> list[Matrix]:
        return [
            _detected(playback, r, system, r.experiment.nucleus in mirrored) for r in references
        ]

    states = play(model.system)
    for broadening_hz in _BROADENINGS_HZ:
        spectra = _spectra(model, references, states, broadening_hz)
        model, _ = _refine(model, spectra, prior, uncertainties)
    # Pulses act on the real spins, so they are played again as the Hamiltonian is learnt.
    for _ in range(_MAX_REPLAYS):
        played, spectra = model, _spectra(model, references, play(model.system), 0.0)
        model, spread = _refine(model, spectra, prior, uncertainties)
        if np.abs(model.values - played.values)[layout.hamiltonian].max() < _SETTLED_HZ:
            break

    fits, widened, peaks = [], [], dict.fromkeys(nuclei, 0.0)
    residuals, _ = _compare(model, spectra)
    for recording, spectrum, residual in zip(references, spectra, residuals, strict=True):
        lines, noise = model.lines[spectrum.nucleus], spectrum.noise
        beyond = excess(float(residual @ residual) * noise**2, spectrum.windows.freedom, noise)
        misfit = float(np.sqrt(beyond) / np.linalg.norm(spectrum.values))
        fits.append(Fit(recording, lines.amplitudes(spectrum.state), misfit))
        widened.append(replace(spectrum, noise=np.sqrt(noise**2 + beyond / lines.visible.size / 2)))
        peaks[spectrum.nucleus] = max(peaks[spectrum.nucleus], np.abs(spectrum.values).max())
    for nucleus in nuclei:
        _check_fits(
            [row for row in zip(fits, spectra, residuals, strict=True) if row[1].nucleus == nucleus]
        )
    if mirrored:
        raise _sense_error(playback, references, mirrored)
    if any(fit.misfit for fit in fits):
        model, spread = _refine(model, widened, prior, uncertainties)
    return Calibration(model, spread, tuple(fits), peaks)
