"""Pauli strings packed into integers, and how gates move them.

Bit k is set when spin k carries X or Y, and bit MAX_SPINS + k when it carries Z or Y. Spin 0 is
the first letter of the string and the leftmost Kronecker factor.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nmrplan.spins.gates import Gate

MAX_SPINS = 16
X_MASK = (1 << MAX_SPINS) - 1
_LETTERS = "IXZY"

Paulis = NDArray[np.int64]


def parse_pauli(text: str) -> int:
    """The code of a string of the capital letters I, X, Y and Z."""
    letters = (_LETTERS.index(letter) for letter in text)
    return sum((v & 1) << k | (v >> 1) << (MAX_SPINS + k) for k, v in enumerate(letters))


def pauli_text(code: int, spins: int) -> str:
    return "".join(
        _LETTERS[code >> k & 1 | (code >> (MAX_SPINS + k) & 1) << 1] for k in range(spins)
    )


def pauli_texts(codes: Paulis, spins: int) -> list[str]:
    """`pauli_text` of many codes at once."""
    bits = codes[:, None] >> np.arange(spins)
    letters = np.array(list(_LETTERS))[bits & 1 | (bits >> MAX_SPINS & 1) << 1]
    return list(letters.view(f"U{spins}").ravel().tolist())


def support(codes: Paulis) -> Paulis:
    """Bit masks of the spins that carry X, Y or Z."""
    return (codes | codes >> MAX_SPINS) & X_MASK


def all_paulis(spins: int) -> Paulis:
    """Every Pauli but the identity, in ascending order of code."""
    masks = np.arange(1 << spins, dtype=np.int64)
    return (masks[:, None] << MAX_SPINS | masks).ravel()[1:]


def conjugate(codes: ArrayLike, gates: Sequence[Gate]) -> tuple[Paulis, Paulis]:
    """U†OU for each Pauli O, as codes and signs: what O reads when it is detected after U.

    The gates are those of readouts: `swap`, and rotations by 90°.
    """
    packed = np.asarray(codes, dtype=np.int64)
    x, z, negative = packed & X_MASK, packed >> MAX_SPINS, np.zeros_like(packed)
    for gate in reversed(gates):
        a, b = gate.spins[0], gate.spins[-1]
        xa, za = x >> a & 1, z >> a & 1
        if gate.kind == "swap":
            both = 1 << a | 1 << b
            x, z = x ^ (xa ^ x >> b & 1) * both, z ^ (za ^ z >> b & 1) * both
            continue
        # exp(-iπP/4) takes O to iPO where the two anticommute, and leaves it alone elsewhere.
        if gate.kind == "rx":  # Y to -Z, Z to Y
            moved, minus = za, xa
            x = x ^ moved << a
        elif gate.kind == "ry":  # Z to -X, X to Z
            moved, minus = xa ^ za, za
            x, z = x ^ moved << a, z ^ moved << a
        elif gate.kind == "rz":  # X to -Y, Y to X
            moved, minus = xa, za ^ 1
            z = z ^ moved << a
        else:  # zz: as rz on the one transverse spin, while the other gains or loses Z
            moved, minus = xa ^ x >> b & 1, np.where(xa, za, z >> b & 1) ^ 1
            z = z ^ moved * (1 << a | 1 << b)
        negative ^= moved & (minus ^ (gate.sign < 0))
    return x | z << MAX_SPINS, 1 - 2 * negative
