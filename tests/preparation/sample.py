"""A sample in the magnet, on which a queue's preparations are played from their written text.

Only the timelines come from the package, through the vendors' readers. Each step is a matrix on
(deviation, 1), so that relaxation can lead back to thermal equilibrium.
"""

from functools import cache, reduce

import numpy as np
from scipy.linalg import expm

from nmrplan.vendors import vendor
from tests import dense

SAMPLE_M = 0.018
PIECES = 4  # of a pulse, between which relaxation acts


def _affine(matrix, corner):
    whole = np.pad(matrix.astype(complex), (0, 1))
    whole[-1, -1] = corner
    return whole


@cache
def _relaxation(system):
    size, one = len(system), np.eye(4 ** len(system))
    rates = 0 * one
    for k, spin in enumerate(system.spins):
        flips = 1 / (4 * spin.t1_s)
        for letter, rate in zip("XYZ", [flips, flips, 0.5 / spin.t2_s - flips], strict=True):
            jump = dense.on(letter, [k], size)
            rates = rates + rate * (np.kron(jump, jump.conj()) - one)
    generator = _affine(rates, 0)
    generator[:-1, -1] = -rates @ dense.thermal(system).ravel()
    return generator


def _stretches(system, burst, rf_scale):
    """The Hamiltonians and the lengths of a burst's stretches of constant field."""
    edges = [
        (burst.duration_s - p.duration_s) / 2
        + np.linspace(0, p.duration_s, 1 + (len(p.shape.amplitudes) if p.shape else 1))
        for p in burst.pulses
    ]
    times = np.unique(np.concatenate(edges).round(13))
    middles, hamiltonians = (times[1:] + times[:-1]) / 2, dense.hamiltonian(system)
    for pulse, its in zip(burst.pulses, edges, strict=True):
        like = [k for k, spin in enumerate(system.spins) if spin.nucleus == pulse.nucleus]
        x, y = (sum(dense.on(letter, [k], len(system)) for k in like) for letter in "XY")
        shape = pulse.shape
        wave = np.exp(1j * np.radians(shape.phases_deg)) * shape.amplitudes if shape else [1]
        rate = np.pi * rf_scale * pulse.nutation_hz * np.exp(1j * np.radians(pulse.phase_deg))
        field = rate * np.pad(wave, 1)[np.searchsorted(its, middles), None, None]
        hamiltonians = hamiltonians + field.real * x + field.imag * y
    return hamiltonians, np.diff(times)


@cache
def _step(system, step, rf_scale, relaxing):
    if hasattr(step, "pulses"):
        hamiltonians, lengths = _stretches(system, step, rf_scale)
    elif relaxing:
        h, one = dense.hamiltonian(system), np.eye(2 ** len(system))
        turning = _affine(-1j * (np.kron(h, one) - np.kron(one, h.T)), 0)
        return expm((turning + _relaxation(system)) * step.duration_s)
    else:
        hamiltonians, lengths = dense.hamiltonian(system)[None], np.array([step.duration_s])
    unitaries = expm(-1j * hamiltonians * lengths[:, None, None])
    whole = np.eye(4 ** len(system) + 1)
    for piece in np.array_split(range(len(lengths)), min(len(lengths), PIECES if relaxing else 1)):
        unitary = reduce(np.matmul, unitaries[piece][::-1])
        turn = _affine(np.kron(unitary, unitary.conj()), 1)
        if relaxing:
            half = expm(_relaxation(system) * lengths[piece].sum() / 2)
            turn = half @ turn @ half
        whole = turn @ whole
    return whole


def play(system, steps, rf_scale=1.0, relaxing=False):
    """The deviation after a timeline, from thermal equilibrium, as the mean over thin slices."""
    thermal = dense.thermal(system)
    levels = np.diag(thermal).real * dense.GAMMA["1H"] * 1e7 / 2  # rad/(s T)
    winding = np.append(levels[:, None] - levels, 0)
    areas = [
        getattr(s, "gauss_per_cm", 0) / 100 * getattr(s, "fill", 1) * s.duration_s for s in steps
    ]
    # Three slices for each turn of the most tightly wound pathway, so that none is aliased.
    count = 1 + int(3 * winding.max() * np.abs(areas).sum() * SAMPLE_M / (2 * np.pi))
    places_m = ((np.arange(count) + 0.5) / count - 0.5) * SAMPLE_M
    slices = np.append(thermal, 1)[:, None]
    since = one = np.eye(len(slices))
    for step, area in zip(steps, areas, strict=True):
        since = _step(system, step, rf_scale, relaxing) @ since
        if area:
            slices, since = since @ slices * np.exp(-1j * area * np.outer(winding, places_m)), one
    return (since @ slices.mean(axis=1))[:-1].reshape(thermal.shape)


def prepared(queue, manifest, name, **conditions):
    """The deviation that a preparation of a queue makes; for a temporal average, the mean."""
    record = next(record for record in manifest.preparations if record.name == name)
    if record.average_of:
        return np.mean([prepared(queue, manifest, n, **conditions) for n in record.average_of], 0)
    reader = vendor(manifest.vendor).read(queue, manifest.sample, manifest.inputs.profile)
    expno = next(each.expno for each in manifest.experiments if each.preparation == name)
    (scan,) = set(reader.scans(expno, None))
    return play(manifest.sample.system, scan.preparation, **conditions)
