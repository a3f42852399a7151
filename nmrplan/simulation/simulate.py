"""A rehearsal: play a queue's programs, and write raw data as its console would."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nmrplan.errors import InputError
from nmrplan.inputs.lab import Lab
from nmrplan.inputs.settings import Acquisition
from nmrplan.inputs.states import load_state
from nmrplan.queue.manifest import Manifest, load_manifest
from nmrplan.queue.publish import staged
from nmrplan.simulation.playback import load_playback, program_name
from nmrplan.spins.dynamics import Matrix, Samples, thermal_state
from nmrplan.spins.nuclei import GAMMA_RATIO
from nmrplan.spins.transitions import transitions
from nmrplan.vendors.fid import Fid, raw_format

MARKER = "SIMULATED.txt"
DEAD_TIME_S = 6.5e-6
_COUNTS = 1e4
# Even without noise a receiver's last digits move. An FID of exact zeros means a failed run.
_LEAST_NOISE = 1e-9
_OVERSAMPLING = 16


@dataclass(frozen=True)
class Simulation:
    experiments: int
    warnings: tuple[str, ...]


def _start(manifest: Manifest, state: str | None) -> Matrix:
    """The deviation on which the preparations are played."""
    if state is None:
        for record in manifest.preparations:
            if record.block is not None:
                raise InputError(
                    f"preparation {record.name!r} is the lab's own block {record.block!r}, which "
                    "cannot be simulated. Give the state that it leaves with --state."
                )
        return thermal_state(manifest.sample.system)
    given = load_state(state, len(manifest.spins), Path(), Lab())
    matrix = np.outer(given, given.conj()) if given.ndim == 1 else given
    return np.asarray(matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix)))


def _decay(amplitudes: Samples, poles: Samples, start_s: float, step_s: float, n: int) -> Samples:
    """Σ amplitude × exp(pole × t) at n even steps, as a product of coarse and fine steps."""
    side = math.isqrt(n) + 1
    fine = np.exp(np.outer(poles, np.arange(side) * step_s))
    coarse = np.exp(np.outer(start_s + np.arange(side) * side * step_s, poles))
    return np.asarray(((coarse * amplitudes) @ fine).ravel()[:n])


def _received(
    amplitudes: Samples, poles: Samples, acquisition: Acquisition, filter_points: float
) -> Samples:
    """The signal behind a symmetric low-pass filter, which delays it and rings at its onset."""
    dwell_s, onset = 1 / acquisition.sweep_hz, min(math.ceil(2 * filter_points), acquisition.points)
    start_s = DEAD_TIME_S + (onset - filter_points) * dwell_s
    settled = _decay(amplitudes, poles, start_s, dwell_s, acquisition.points - onset)
    if not onset:
        return settled
    fine = _decay(amplitudes, poles, DEAD_TIME_S, dwell_s / _OVERSAMPLING, onset * _OVERSAMPLING)
    lags = np.arange(onset)[:, None] - filter_points - np.arange(len(fine)) / _OVERSAMPLING
    taper = np.cos(np.pi / 2 * np.clip(lags / filter_points, -1, 1)) ** 4
    return np.concatenate([(np.sinc(lags) * taper) @ fine / _OVERSAMPLING, settled])


def simulate(
    queue: Path,
    out: Path,
    *,
    state: str | None = None,
    noise: float = 0.01,
    seed: int = 0,
    overwrite: bool = False,
) -> Simulation:
    """Write every experiment's raw data into the new folder `out`.

    `state` replaces the thermal state in all but the references. `noise` is the standard deviation
    of a point of one scan, against the thermal signal of one spin of the detected nucleus. `seed`
    fixes the noise, and each nucleus's receiver phase and sensitivity.
    """
    if not 0 <= noise <= 1e6 or seed < 0:
        raise InputError("--noise must be from 0 to 1e6, and --seed 0 or more. Change them.")
    manifest = load_manifest(queue)
    raw, system = raw_format(manifest.vendor), manifest.sample.system
    playback, start = load_playback(queue, manifest), _start(manifest, state)
    random = np.random.default_rng(seed)
    lines = {nucleus: transitions(system, nucleus) for nucleus in system.nuclei}
    receivers = {
        nucleus: _COUNTS * random.uniform(0.5, 2) * np.exp(2j * np.pi * random.random())
        for nucleus in system.nuclei
    }
    with staged(out, replace_if_it_holds=MARKER if overwrite else None) as draft:
        for experiment in manifest.experiments:
            nucleus, acquisition = experiment.nucleus, experiment.acquisition
            before = thermal_state(system) if experiment.role == "reference" else start
            played = playback.readout(experiment, system) @ playback.preparation(experiment, system)
            amplitudes = lines[nucleus].amplitudes(played @ before @ played.conj().T)
            scan = _received(amplitudes, lines[nucleus].poles, acquisition, raw.FILTER_POINTS)
            ratio = abs(GAMMA_RATIO[nucleus])
            spread = max(noise, _LEAST_NOISE) * ratio * len(start) * math.sqrt(acquisition.scans)
            hiss = random.normal(0, spread, 2 * len(scan)).view(complex)
            fid = Fid(
                samples=receivers[nucleus] * (acquisition.scans * scan + hiss),
                sweep_hz=acquisition.sweep_hz,
                nucleus=nucleus,
                program=program_name(experiment),
                carrier_hz=acquisition.carrier_hz,
                scans=acquisition.scans,
                filter_points=raw.FILTER_POINTS,
                dead_time_s=DEAD_TIME_S,
                simulated=True,
            )
            field_mhz = manifest.inputs.profile.field_mhz_1h * ratio
            raw.write(raw.folder(draft, experiment.expno), fid, field_mhz)
        note = (
            "Simulated by nmrplan. No spectrometer recorded this data.\n"
            f"queue: {manifest.name}\nstate: {state or 'thermal'}\nnoise: {noise:g}\nseed: {seed}\n"
        )
        (draft / MARKER).write_bytes(note.encode(errors="replace"))
    return Simulation(len(manifest.experiments), playback.warnings)
