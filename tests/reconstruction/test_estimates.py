"""Errors pass through sums, quotients and partial traces as finite differences say."""

import numpy as np
import pytest

from nmrplan.reconstruction.estimates import Estimate, Quantity, weighted_sum
from tests.reconstruction.console import pauli

PAULIS = ("IX", "ZI", "XY", "IZ")


def estimate(name, seed):
    random = np.random.default_rng(seed)
    sources = {name: random.normal(size=(4, 4)), "shared": random.normal(size=(4, 2))}
    return Estimate(name, PAULIS, random.normal(size=4), sources)


def moved(found, errors):
    """The values if the independent errors were these."""
    values = found.values if isinstance(found, Estimate) else found.value
    return values + sum(spread @ errors[key] for key, spread in found.sources.items())


def test_a_quotient_of_sums_moves_as_its_parts_do():
    a, b = estimate("a", 0), estimate("b", 1)
    weights, random = np.array([0.5, 0, -2, 1]), np.random.default_rng(2)
    found = weighted_sum("s", [(2, a), (-0.7, b)]).over(b.dot(weights))
    errors = {k: 1e-7 * random.normal(size=n) for k, n in {"a": 4, "b": 4, "shared": 2}.items()}
    exact = (2 * moved(a, errors) - 0.7 * moved(b, errors)) / (weights @ moved(b, errors))
    assert moved(found, errors) - found.values == pytest.approx(exact - found.values, rel=1e-4)


def test_an_error_of_gain_cancels_against_the_standard():
    values = np.array([0.3, -0.2, np.nan, 0.5])
    state = Estimate("a", PAULIS, values, {"gain": 0.1 * np.nan_to_num(values)[:, None]})
    found = state.over(Quantity(-2.0, {"gain": np.array([-0.2])}))
    assert found.values == pytest.approx(values / -2, nan_ok=True)
    assert found.errors == pytest.approx([0, 0, np.nan, 0], nan_ok=True)
    assert not np.isnan(found.sources["gain"]).any()


def test_errors_are_the_spread_of_the_draws():
    a = estimate("a", 3)
    draws, weights = a.draws(20000), np.array([1, -1, 0, 2.0])
    assert draws.mean(axis=0) == pytest.approx(a.values, abs=0.1)
    assert draws.std(axis=0) == pytest.approx(a.errors, rel=0.03)
    assert (draws @ weights).std() == pytest.approx(a.dot(weights).error, rel=0.03)
    assert (a.draws(3) == a.draws(3)).all()


def test_a_partial_trace_scales_values_and_errors():
    a = estimate("a", 4)
    second = a.reduced([1])
    assert second.paulis == ("X", "Z") and not second.complete
    assert second.values == pytest.approx(2 * a.values[[0, 3]])
    assert second.errors == pytest.approx(2 * a.errors[[0, 3]])


def test_what_is_not_determined_gives_no_number():
    a = Estimate("a", ("X", "Y", "Z"), np.array([1, np.nan, 2]), {})
    assert a.undetermined == ["Y"] and not a.complete
    assert a.dot(np.array([1.0, 1e-3, 0])) is None and a.dot(np.array([1.0, 0, 3])).value == 7


def test_covariance_and_the_errors_of_elements():
    a = estimate("a", 5)
    draws = a.draws(20000)
    assert a.covariance == pytest.approx(np.cov(draws.T), abs=0.2)
    matrices = np.tensordot(draws, [pauli(text) for text in PAULIS], 1)
    assert a.matrix() == pytest.approx(np.tensordot(a.values, [*map(pauli, PAULIS)], 1))
    spread = matrices.real.std(axis=0) + 1j * matrices.imag.std(axis=0)
    assert a.matrix_errors() == pytest.approx(spread, rel=0.03)


def test_a_partial_trace_over_three_of_five_spins():
    paulis = ("IXIII", "IXIZI", "ZXIZI", "IXIIY")
    a = Estimate("a", paulis, np.array([0.0, 2, 3, 4]), {"a": np.eye(4)}).reduced([1, 3])
    assert a.paulis == ("XI", "XZ") and list(a.values) == [0, 16] and list(a.errors) == [8, 8]
    assert a.covariance == pytest.approx(64 * np.eye(2))
