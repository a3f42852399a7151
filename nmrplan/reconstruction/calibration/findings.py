"""What the references found, as plain numbers for the result and the report."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nmrplan.reconstruction.calibration.fit import Calibration
from nmrplan.reconstruction.windows import windows_round
from nmrplan.spins.dynamics import Reals
from nmrplan.spins.nuclei import GAMMA_RATIO


class Parameter(NamedTuple):
    kind: str
    owner: str
    planned: float | None
    value: float
    error: float


@dataclass(frozen=True)
class Lineshape:
    """A nucleus's narrowest line as fitted, with its peak at one."""

    hz: Reals
    shape: Reals
    lorentzian: Reals
    """Of the same width and area."""


@dataclass(frozen=True)
class Drift:
    """Of one experiment, against the first reference of its nucleus."""

    shift_hz: float
    phase_deg: float
    gain: float


def fitted_parameters(calibration: Calibration) -> Iterator[Parameter]:
    model, errors = calibration.model, np.linalg.norm(calibration.spread, axis=1)
    layout, labels = model.layout, model.system.labels
    planned = layout.as_planned()
    owners = [("offset_hz", label) for label in labels]
    owners += [("coupling_hz", f"{labels[a]}-{labels[b]}") for a, b in layout.pairs]
    for k, (kind, owner) in enumerate(owners):
        if errors[k]:
            yield Parameter(kind, owner, planned[k], model.values[k], errors[k])
    for before, spin, error in zip(
        layout.planned.spins, model.system.spins, errors[layout.decays], strict=True
    ):
        if error:
            hz = 1 / (np.pi * spin.t2_s)
            yield Parameter("width_hz", spin.label, 1 / (np.pi * before.t2_s), hz, hz * error)
    for nucleus in layout.nuclei:
        gain, delay_s = model.receiver(nucleus)
        gain_error, phase_error, delay_error_s = errors[layout.receiver(nucleus)]
        yield Parameter("phase_deg", nucleus, None, *np.degrees([np.angle(gain), phase_error]))
        yield Parameter("delay_us", nucleus, None, 1e6 * delay_s, 1e6 * delay_error_s)
        yield Parameter("scale", nucleus, None, abs(gain), abs(gain) * gain_error)


def measured_noise(calibration: Calibration) -> dict[str, float]:
    """The relative standard error with which one scan measures one spin's thermal signal."""
    model, found = calibration.model, {}
    for nucleus, lines in model.lines.items():
        own = [f.recording for f in calibration.fits if f.recording.experiment.nucleus == nucleus]
        shapes, _ = model.shapes(nucleus, windows_round(lines, own[0].clock))
        squares = np.sum(np.abs(shapes * lines.strengths) ** 2) * GAMMA_RATIO[nucleus] ** 2
        noise = np.mean([r.noise * np.sqrt(r.fid.scans) for r in own])
        found[nucleus] = float(noise * np.sqrt(len(model.system.spins_of(nucleus)) / squares))
    return found
