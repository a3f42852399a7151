"""Against the decoupler played step by step on a spin of its own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import nmrplan
from nmrplan.pulses.compiler import Compiler
from nmrplan.pulses.decoupling import decoupling_error
from nmrplan.pulses.layers import Goal
from nmrplan.pulses.sequence import Decoupling, Delay
from nmrplan.spins.gates import Gate
from nmrplan.spins.system import DecoupledSpins
from tests import dense
from tests.support import make_job

WALTZ = Decoupling("1H", 3125.0, "waltz16")
PROTON = DecoupledSpins("1H", 1, 600.0, (-4.5, 145.0, -4.3))
# The sign of the field in each 90° of WALTZ-16.
ELEMENT = np.repeat([-1, 1, -1, 1, -1, 1, -1, 1, -1], [3, 4, 2, 3, 1, 2, 4, 2, 3])
SIGNS = np.concatenate([ELEMENT, -ELEMENT, -ELEMENT, ELEMENT])


def played(system, steps, wanted, starts=6):
    """The fidelity on the register and the proton together, as a mean over the cycle's phase."""
    size, x, z = len(system.spins), dense.SIGMA["X"], dense.SIGMA["Z"]
    field = sum(
        np.pi / 2 * hz * dense.on("Z", [k], size) for k, hz in enumerate(PROTON.couplings_hz)
    )
    pieces = []
    for h, length, _ in dense.stretches(system, steps):
        count = int(np.ceil(length / 20e-6))
        pieces += [(dense.expm(-1j * h * length / count), length / count)] * count

    @cache
    def proton(sign, length):
        own = np.pi * (3125 * sign * x + PROTON.offset_hz * z)
        half = dense.expm(-0.25j * length * np.kron(field, z))
        return half, dense.expm(-1j * own * length)

    found = []
    for time in (np.arange(starts) * 0.618 % 1) * 96 * 80e-6:
        both, alone = np.eye(2 ** (size + 1)), np.eye(2)
        for register, length in pieces:
            # The mean sign over the piece, which may straddle a change of phase.
            sign = SIGNS[
                ((time + length * np.linspace(0.05, 0.95, 10)) // 80e-6).astype(int) % 96
            ].mean()
            half, own = proton(sign, length)
            half = half @ half
            both, alone, time = (
                half @ np.kron(register, own) @ half @ both,
                own @ alone,
                time + length,
            )
        found.append(dense.fidelity(np.kron(wanted, alone), both))
    return np.mean(found)


def test_echoes_are_made_for_the_decoupler_and_that_fidelity_is_right():
    job, goal = make_job("alanine"), Goal((Gate("zz", (1, 2)),), (0.0,) * 3)
    system, wanted = (
        replace(job.system, decoupled=(PROTON,)),
        dense.unitary([["zz", "b", "c"]], "abc"),
    )
    fidelities = []
    for known in (job.system, system):
        steps = Compiler(known, job.profile, 1.0).compile([goal])[goal]
        perfect = dense.fidelity(wanted, dense.play(system, steps))
        fidelities.append(played(system, steps, wanted))
        predicted = perfect * np.exp(-decoupling_error(system, steps, (WALTZ,)))
        assert 1 - predicted == pytest.approx(1 - fidelities[-1], rel=0.25)
        assert perfect > 0.99
    assert 1 - fidelities[1] < 0.5 * (1 - fidelities[0])


@pytest.mark.parametrize(("scheme", "band_hz"), [("waltz16", 2800), ("garp", 7000)])
def test_without_pulses_a_scheme_decouples_within_its_band(scheme, band_hz):
    def error(offset_hz):
        system = replace(
            make_job("alanine").system, decoupled=(replace(PROTON, offset_hz=offset_hz),)
        )
        return decoupling_error(system, (Delay(0.05),), (Decoupling("1H", 3125.0, scheme),))

    assert max(map(error, np.linspace(-band_hz, band_hz, 9))) < 0.02 < 1 < error(2.5 * band_hz)


def test_the_manifest_and_a_warning_give_that_fidelity(tmp_path):
    spins = [
        {"label": "C", "isotope": "13C", "offset_hz": 0},
        {"label": "P", "isotope": "31P", "offset_hz": 0},
    ]
    molecule = {
        "spins": spins,
        "couplings_hz": {"C-P": 140},
        "decouple": "1H",
        "offsets": "relative",
    }
    request = {"molecule": molecule, "spectrometer": "bruker-500", "tomography": {"observe": "P"}}
    assert {e.fidelity_decoupled for e in nmrplan.plan(request, tmp_path / "a").experiments} == {
        None
    }
    molecule["decoupled"] = [{"isotope": "1H", "count": 3, "couplings_hz": {"C": 128, "P": -17}}]
    manifest = nmrplan.plan(request, tmp_path / "b")
    found = [verdict.fidelity_decoupled for verdict in nmrplan.verify(tmp_path / "b").experiments]
    assert found == pytest.approx([e.fidelity_decoupled for e in manifest.experiments])
    assert f"falls to a fidelity of {min(found):.3f}" in " ".join(manifest.warnings)
