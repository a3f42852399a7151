"""One weighted least-squares problem over all the spectra of a preparation.

A spectrum is linear in the Pauli coefficients. Those that no readout at hand was chosen for still
leak into it, through imperfect pulses and overlapping lines. They are nuisance terms, each drawn
from a normal distribution as wide as the coefficients that the spectra show.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from nmrplan.reconstruction.calibration.fit import NOISE_FLOOR, Calibration, Fit
from nmrplan.reconstruction.estimates import CALIBRATION, Estimate
from nmrplan.reconstruction.recordings import Clock, Recording
from nmrplan.reconstruction.windows import Windows, excess, real_rows, windows_round
from nmrplan.simulation.playback import Playback
from nmrplan.spins.basis import Indices, indices
from nmrplan.spins.dynamics import Matrix, Reals, Samples

# Up to here every Pauli is an unknown. Beyond, the nuisance terms count as noise in each spectrum.
MAX_JOINT_SPINS = 5
_REWEIGHTINGS = 3
# A spectrum with next to no signal is judged against this part of its nucleus's strongest.
_WEAKEST_SIGNAL = 0.2


@dataclass(frozen=True)
class _Basis:
    """The line shapes of one nucleus and clock, as `axes @ shapes` with orthonormal axes."""

    windows: Windows
    axes: Matrix
    shapes: Matrix
    changes: Matrix
    real: Reals
    """`shapes`, acting on real parts followed by imaginary parts."""


@dataclass(frozen=True)
class _Spectrum:
    """Only its part along the axes says anything about the state."""

    recording: Recording
    basis: _Basis
    values: Reals
    squares: float
    """Of all its bins."""
    response: Reals
    """The lines' amplitudes for a unit of each unknown."""
    powers: Reals
    """The squares of the amplitudes, summed over all Paulis."""
    noise: float


def _basis(calibration: Calibration, nucleus: str, clock: Clock) -> _Basis:
    windows = windows_round(calibration.model.lines[nucleus], clock)
    shapes, changes = map(windows.flatten, calibration.model.shapes(nucleus, windows))
    axes, shapes = np.linalg.qr(shapes)
    real = np.hstack([real_rows(shapes), real_rows(1j * shapes)])
    return _Basis(windows, axes, shapes, axes.conj().T @ changes, real)


def _spectra(
    playback: Playback, calibration: Calibration, recordings: list[Recording], unknowns: Indices
) -> list[_Spectrum]:
    model, spectra, peaks = calibration.model, [], dict(calibration.peaks)
    keys = [(recording.experiment.nucleus, recording.clock) for recording in recordings]
    bases = {key: _basis(calibration, *key) for key in set(keys)}
    for recording, (nucleus, clock) in zip(recordings, keys, strict=True):
        basis, lines = bases[nucleus, clock], model.lines[nucleus]
        bins = basis.windows.flatten(basis.windows.spectrum(recording.samples))
        peaks[nucleus] = max(peaks[nucleus], np.abs(bins).max())
        readout = playback.readout(recording.experiment, model.system)
        spectra.append(
            _Spectrum(
                recording,
                basis,
                values=real_rows(basis.axes.conj().T @ bins),
                squares=float(np.sum(np.abs(bins) ** 2)),
                response=real_rows(lines.response(readout, unknowns)),
                powers=np.tile(lines.strengths**2 * len(readout) / 2, 2),
                noise=recording.noise,
            )
        )
    return [
        replace(spectrum, noise=max(spectrum.noise, NOISE_FLOOR * peaks[nucleus]))
        for spectrum, (nucleus, _) in zip(spectra, keys, strict=True)
    ]


def _typical_coefficient(spectra: list[_Spectrum]) -> float:
    """The root mean square of the coefficients that the spectra show."""
    seen = sum(s.values @ s.values / s.noise**2 for s in spectra)
    unit = sum(np.sum(s.basis.real**2 * s.powers) / s.noise**2 for s in spectra)
    return max(float(np.sqrt(seen / unit)), 1e-12)


@dataclass(frozen=True)
class _Weighted:
    """A spectrum's equations, scaled so that their noise is independent and of size one."""

    spectrum: _Spectrum
    root: Reals
    """Of the covariance of its values, lower triangular."""
    leak: Reals | None
    """The covariance between amplitudes and values, from Paulis that are not among the unknowns."""
    design: Reals

    def scale(self, values: Reals) -> Reals:
        return np.asarray(solve_triangular(self.root, values, lower=True, check_finite=False))

    def amplitudes(self, solution: Reals) -> Reals:
        amplitudes = self.spectrum.response @ solution
        if self.leak is not None:
            rest = self.spectrum.values - self.spectrum.basis.real @ amplitudes
            amplitudes += self.leak @ cho_solve((self.root, True), rest)
        return amplitudes


def _weighted(spectrum: _Spectrum, noise: float, leak_size: float) -> _Weighted:
    shapes, response = spectrum.basis.real, spectrum.response
    if not leak_size:
        return _Weighted(spectrum, noise * np.eye(len(shapes)), None, shapes @ response / noise)
    # Over all Paulis the lines are orthogonal, so the sum over the rest needs no list of them.
    leak = leak_size**2 * (np.diag(spectrum.powers) - response @ response.T) @ shapes.T
    root = cholesky(noise**2 * np.eye(len(shapes)) + shapes @ leak, lower=True)
    return _Weighted(spectrum, root, leak, solve_triangular(root, shapes @ response, lower=True))


def _complex(rows: Reals) -> Samples:
    return np.asarray(rows[: len(rows) // 2] + 1j * rows[len(rows) // 2 :])


def _beyond_noise(spectrum: _Spectrum, amplitudes: Reals) -> float:
    residual = spectrum.values - spectrum.basis.real @ amplitudes
    squares = spectrum.squares - spectrum.values @ spectrum.values + residual @ residual
    return excess(float(squares), spectrum.basis.windows.freedom, spectrum.noise)


def _fits(spectra: list[_Spectrum], amplitudes: list[Reals]) -> list[Fit]:
    fits = []
    for spectrum, found in zip(spectra, amplitudes, strict=True):
        nucleus = spectrum.recording.experiment.nucleus
        strongest = max(s.squares for s in spectra if s.recording.experiment.nucleus == nucleus)
        signal = max(spectrum.squares, _WEAKEST_SIGNAL**2 * strongest, spectrum.noise**2)
        misfit = min(1.0, float(np.sqrt(_beyond_noise(spectrum, found) / signal)))
        fits.append(Fit(spectrum.recording, _complex(found), misfit))
    return fits


def solve(
    playback: Playback, calibration: Calibration, name: str, recordings: list[Recording]
) -> tuple[Estimate, list[Fit]]:
    """The targets of the preparation `name`, from those of its readouts that can be used."""
    manifest, model = playback.manifest, calibration.model
    targets, spins = tuple(manifest.targets), len(manifest.spins)
    # Pulse errors let a spectrum depend on any Pauli, but too weakly to be trusted for one.
    read = {text.lstrip("+-") for r in recordings for text in r.experiment.measures.values()}
    rows = np.flatnonzero([target in read for target in targets])
    values = np.full(len(targets), np.nan)
    if not len(rows):
        return Estimate(name, targets, values, {}), []
    wanted = indices(targets)[rows]
    joint = spins <= MAX_JOINT_SPINS
    nuisance = np.setdiff1d(np.arange(1, 4**spins if joint else 1), wanted)
    spectra = _spectra(playback, calibration, recordings, np.concatenate([wanted, nuisance]))
    typical = _typical_coefficient(spectra)
    useless_error = max(1.0, 10 * typical)
    widths = np.repeat([100 * useless_error, typical], [len(wanted), len(nuisance)])

    # A spectrum that disagrees with the model or with the others loses weight, and errors grow.
    noises = [spectrum.noise for spectrum in spectra]
    for _ in range(_REWEIGHTINGS + 1):
        weighted = [
            _weighted(spectrum, noise, 0.0 if joint else typical)
            for spectrum, noise in zip(spectra, noises, strict=True)
        ]
        normal = cho_factor(sum((w.design.T @ w.design for w in weighted), np.diag(widths**-2.0)))
        solution = cho_solve(normal, sum(w.design.T @ w.scale(w.spectrum.values) for w in weighted))
        amplitudes = [w.amplitudes(solution) for w in weighted]
        before, noises = noises, []
        for spectrum, found in zip(spectra, amplitudes, strict=True):
            lines = model.lines[spectrum.recording.experiment.nucleus]
            beyond = _beyond_noise(spectrum, found) / (2 * lines.visible.size)
            noises.append(float(np.sqrt(spectrum.noise**2 + beyond)))
        if np.allclose(noises, before, rtol=0.1, atol=0):
            break

    pull = np.zeros((len(solution), len(model.values)))
    for w, found in zip(weighted, amplitudes, strict=True):
        basis, nucleus = w.spectrum.basis, w.spectrum.recording.experiment.nucleus
        slopes = model.slopes(nucleus, basis.shapes, basis.changes, _complex(found))
        pull -= w.design.T @ w.scale(real_rows(slopes))
    own = solve_triangular(normal[0], np.eye(len(solution)), lower=False)
    sources = {}
    for source, spread in {
        name: own,
        CALIBRATION: own @ (own.T @ pull) @ calibration.spread,
    }.items():
        sources[source] = np.zeros((len(targets), spread.shape[1]))
        sources[source][rows] = spread[: len(rows)]
    values[rows] = solution[: len(rows)]
    estimate = Estimate(name, targets, values, sources)
    values = np.where(estimate.errors > useless_error, np.nan, values)
    return replace(estimate, values=values), _fits(spectra, amplitudes)
