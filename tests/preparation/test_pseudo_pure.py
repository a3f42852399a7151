"""Pseudo-pure starts with perfect operations. test_played.py has them from the written text."""

import numpy as np
import pytest

from nmrplan.errors import InputError
from nmrplan.preparation.couplings import Couplings
from nmrplan.preparation.spatial import spatial_average
from nmrplan.spins.dynamics import ideal_state
from tests import dense
from tests.preparation.support import against, bundled, compiled, molecule, state_after

PURE = {"start": "pseudo-pure"}
NITROGEN = molecule(["1H", "15N", "13C"], {"AB": -92, "BC": -15})
BRANCHED = molecule(
    ["13C", "13C", "1H", "13C", "19F", "13C"], {"AB": 55, "BC": 150, "BD": 35, "DE": -250, "DF": 60}
)


@pytest.mark.parametrize(
    "system", [*map(bundled, ["chloroform", "alanine", "crotonic-acid-4"]), NITROGEN]
)
def test_temporal_averaging_reaches_the_bound(system):
    whole, *parts = compiled(system, PURE, gradient=False)
    assert whole.standard
    assert not whole.operations
    assert whole.average_of == tuple(part.name for part in parts)
    states = [state_after(system, part.operations) for part in parts]
    assert against(system, np.mean(states, axis=0)) == pytest.approx((1, 1), abs=5e-4)
    for part, state in zip(parts, states, strict=True):
        assert np.allclose(part.target, state, atol=1e-3)


def test_the_standard_is_added_once_under_a_free_name():
    system, flip = bundled("chloroform"), PURE | {"gates": [["x", "C"]]}
    first, second, added = compiled(system, flip | {"name": "Pseudo-Pure"}, flip)
    assert (first.standard, second.standard, added.standard) == (False, False, True)
    assert added.name == "pseudo-pure-2"
    assert first.operations[: len(added.operations)] == added.operations
    assert np.allclose(first.target, np.diag([0, 1, 0, 0]))
    assert [p.standard for p in compiled(system, flip, PURE | {"name": "mine"})] == [False, True]
    assert [p.standard for p in compiled(system, {"gates": [["x", "C"]]})] == [False]


def test_a_target_of_the_request_wins():
    own = np.array([0, 0.6, 0.8j, 0])
    first, _ = compiled(bundled("chloroform"), PURE | {"target": own})
    assert np.allclose(first.target, np.outer(own, own.conj()))


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (bundled("glycine"), "no pulse can tell H1 from H2"),
        (molecule(["1H", "13C", "19F"], {"AB": 140}), "needs coupled spins, but the A-C"),
    ],
)
def test_molecules_without_a_pseudo_pure_state_are_refused(system, cause, gradient):
    with pytest.raises(InputError, match=cause):
        compiled(system, PURE, gradient=gradient)


@pytest.mark.parametrize(
    ("system", "least"),
    [
        (bundled("chloroform"), 0.99),
        (bundled("alanine"), 0.9),
        (bundled("crotonic-acid-4"), 0.82),
        (NITROGEN, 0.9),
        (molecule(["15N"], {}), 0.99),
        (BRANCHED, 0.4),
    ],
)
def test_spatial_averaging_keeps_signal_whatever_becomes_of_zero_quantum_terms(system, least):
    (standard,) = compiled(system, PURE)
    for zero_quantum in (1, -1):
        correlation, kept = against(system, state_after(system, standard.operations, zero_quantum))
        assert correlation > 0.9999
        assert kept > least


def test_a_short_t2_buys_a_shorter_sequence_with_less_signal():
    found = []
    for t2_s in (50.0, 0.03):
        system = molecule(["1H"] * 2, {"AB": 12}, t2_s)
        operations = spatial_average(Couplings(system, t2_fraction=10, resolution_hz=1))
        degrees = sum(abs(gate.angle_deg) for gate in operations if gate.kind == "zz")
        found.append((degrees, against(system, state_after(system, operations))[1]))
    (long, full), (short, less) = found
    assert short < 0.9 * long
    assert 0.5 < less < 0.95 * full


def test_temporal_averaging_of_five_spins():
    system = molecule(
        ["1H", "13C", "19F", "15N", "31P"], dict.fromkeys(["AB", "BC", "CD", "BE"], 200)
    )
    _, *parts = compiled(system, PURE, gradient=False)
    mean = np.mean(
        [ideal_state(p.operations, system, dense.thermal(system)) for p in parts], axis=0
    )
    assert against(system, mean) == pytest.approx((1, 1))
