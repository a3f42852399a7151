"""From a deviation Δ to a state I/2ⁿ + Δ/ε: the scale ε, the nearest physical state, fidelity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nmrplan.reconstruction.estimates import Estimate, Quantity
from nmrplan.spins.basis import to_coefficients
from nmrplan.spins.dynamics import Matrix, Reals

_DRAWS = 200
_ROUNDING = 1e-5
_FOUR_DECIMALS = 2e-4
_FAR = 0.2


@dataclass(frozen=True)
class Measured:
    value: float
    error: float
    """One standard deviation."""


@dataclass(frozen=True)
class State:
    """What is known of the register, or of some of its spins. None where something is not."""

    spins: tuple[str, ...]
    deviation: Estimate
    density: Matrix | None = None
    """The physical state that is nearest to I/2ⁿ + Δ/ε."""
    unphysical: bool = False
    """Whether that is further away than noise and ordinary pulse errors explain."""
    purity: Measured | None = None
    fidelity: Measured | None = None
    """Tr(σρ) for a pure target, without the step to a physical state, which would bias it."""
    physical_fidelity: Measured | None = None
    """(Tr √(√σ ρ √σ))² of the nearest physical state."""
    overlap: Measured | None = None
    """Tr(σρ) for a mixed target."""
    correlation: Measured | None = None
    """The cosine between Δ and the target's deviation, over the Paulis that were asked for."""
    marginals: tuple["State", ...] = ()


def nearest_physical(matrix: Matrix) -> Matrix:
    """In the Frobenius norm: lower all eigenvalues alike, and cut them off at zero."""
    values, vectors = np.linalg.eigh(matrix)
    shift = np.max((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1))
    return np.asarray((vectors * np.maximum(values - shift, 0)) @ vectors.conj().T)


def _root(matrix: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T)


def as_density_matrix(target: Matrix) -> Matrix | None:
    """The state that a matrix stands for, if it is one to the digits that people write down."""
    values, vectors = np.linalg.eigh(target)
    # Two decimals move an eigenvalue by up to 0.005 for each row.
    if abs(values.sum() - 1) > _ROUNDING or values[0] < -min(0.005 * len(target), 0.05):
        return None
    # A pure state stays pure: its zeros are rounded upwards about as far as downwards.
    if values[-2] < max(-3 * values[0], _FOUR_DECIMALS):
        return np.outer(vectors[:, -1], vectors[:, -1].conj())
    return nearest_physical(target)


def _weights(deviation: Estimate, target: Matrix) -> Reals | None:
    """Tr(σP) for the Paulis at hand; None if the target has weight on others."""
    weights, every = deviation.weights(target), len(target) * to_coefficients(target)[1:]
    if not every.any() or weights @ weights < (1 - _ROUNDING) * (every @ every):
        return None
    return np.where(np.abs(weights) > 1e-7 * np.abs(weights).max(), weights, 0.0)


def correlation(deviation: Estimate, target: Matrix) -> Measured | None:
    weights, values = _weights(deviation, target), deviation.values
    if weights is None or np.isnan(values).any() or not values.any():
        return None
    norm = np.linalg.norm(values)
    along, unit = weights / np.linalg.norm(weights), values / norm
    cosine = float(along @ unit)
    # At a cosine of one the error is of second order, which only draws show.
    draws = deviation.draws(_DRAWS)
    return Measured(cosine, float(np.std(draws @ along / np.linalg.norm(draws, axis=1))))


def standard_state(standard: Estimate) -> Matrix:
    """The pure state that a standard stands for: its dominant eigenvector, or else |0…0⟩."""
    vector = np.eye(1, 1 << standard.spins, dtype=complex)[0]
    if standard.complete:
        values, vectors = np.linalg.eigh(standard.matrix())
        vector = vectors[:, 0 if -values[0] > 1.01 * values[-1] else -1]
    return np.outer(vector, vector.conj())


def pseudo_pure_scale(standard: Estimate) -> Quantity | None:
    """The ε for which ε(|ψ⟩⟨ψ| - I/2ⁿ) is nearest to the standard; None if nothing fixes it."""
    weights = standard.weights(standard_state(standard)) * ~np.isnan(standard.values)
    if not weights.any():
        return None
    return standard.dot(weights * 2**standard.spins / (weights @ weights))


def describe(
    spins: tuple[str, ...], deviation: Estimate, epsilon: Quantity | None, target: Matrix | None
) -> State:
    cosine = None if target is None else correlation(deviation, target)
    if epsilon is None:
        return State(spins, deviation, correlation=cosine)
    scaled, size = deviation.over(epsilon), 1 << len(spins)
    target = None if target is None else as_density_matrix(target)
    densities, unphysical = [], False
    if scaled.complete:
        rows = [scaled.values, *scaled.draws(_DRAWS)]
        densities = [nearest_physical(np.eye(size) / size + scaled.matrix(row)) for row in rows]
        distance = np.linalg.norm(densities[0] - np.eye(size) / size - scaled.matrix())
        unphysical = bool(distance > _FAR + 2 * np.sqrt(size) * np.linalg.norm(scaled.errors))

    def of_density(measure: Callable[[Matrix], float]) -> Measured | None:
        found = [float(measure(density)) for density in densities]
        return Measured(found[0], float(np.std(found[1:]))) if found else None

    linear = physical = None
    if target is not None:
        root, weights = _root(target), _weights(deviation, target)
        physical = of_density(lambda rho: np.trace(_root(root @ rho @ root)).real ** 2)
        if weights is not None and (product := scaled.dot(weights)) is not None:
            linear = Measured(1 / size + product.value, product.error)
    pure = target is not None and np.vdot(target, target).real > 1 - _ROUNDING
    return State(
        spins,
        deviation,
        density=densities[0] if densities else None,
        unphysical=unphysical,
        purity=of_density(lambda rho: float(np.vdot(rho, rho).real)),
        fidelity=linear if pure else physical,
        physical_fidelity=physical if pure else None,
        overlap=None if pure else linear,
        correlation=cosine,
    )
