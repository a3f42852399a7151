"""Between matrices and Pauli coefficients: a matrix is Σ value × Pauli.

A Pauli's index here is x·2ⁿ + z, where x marks its X and Y, z its Z and Y, and spin 0 is the most
significant bit of each, as in a state's index. It takes |j⟩ to i^|x∧z| (-1)^|z∧j| |j⊕x⟩.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from nmrplan.spins.dynamics import Matrix, Reals

Indices = NDArray[np.int64]
_X_BITS, _Z_BITS = str.maketrans("IXYZ", "0110"), str.maketrans("IXYZ", "0011")


def indices(paulis: Iterable[str]) -> Indices:
    bits = (text.translate(_X_BITS) + text.translate(_Z_BITS) for text in paulis)
    return np.array([int(both, 2) for both in bits], dtype=np.int64)


@lru_cache(maxsize=8)
def _tables(size: int) -> tuple[Indices, Reals, Matrix]:
    """For each pair of masks: their exclusive or, and -1 and i to the power of their overlap."""
    masks = np.arange(size)
    overlap = np.bitwise_count(masks[:, None] & masks)
    return masks[:, None] ^ masks, 1.0 - 2 * (overlap % 2), np.array([1, 1j, -1, -1j])[overlap % 4]


def to_matrix(paulis: Indices, values: Reals, spins: int) -> Matrix:
    """A value that is NaN makes NaN of just the elements that it is part of."""
    size = 1 << spins
    flipped, signs, phases = _tables(size)
    table = np.zeros(size * size)
    table[paulis] = values
    matrix = np.zeros((size, size), dtype=complex)
    matrix[flipped, np.arange(size)] = (table.reshape(size, size) * phases) @ signs
    return matrix


def to_coefficients(matrix: Matrix) -> Reals:
    """Tr(PM)/2ⁿ of a Hermitian matrix for every Pauli, by index. The identity comes first."""
    flipped, signs, phases = _tables(len(matrix))
    table = (matrix[np.arange(len(matrix)), flipped] @ signs) * phases
    return np.asarray(table.real.ravel() / len(matrix))


def elements(paulis: Indices, bras: Matrix, kets: Matrix) -> Matrix:
    """⟨bra|P|ket⟩ for each pair of columns (rows of the result) and each Pauli (its columns)."""
    flipped, signs, phases = _tables(len(bras))
    xs, zs = np.divmod(paulis, len(bras))
    found = np.empty((len(paulis), bras.shape[1]), dtype=complex)
    for x in np.unique(xs):
        z = zs[xs == x]
        found[xs == x] = phases[x, z, None] * (signs[z] @ (bras[flipped[x]].conj() * kets))
    return found.T
