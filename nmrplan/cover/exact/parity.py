"""Parity cuts, found in the structure of the instance.

Take an odd number 2k - 1 of rows. A cover meets them 2k - 1 times or more, so the halves of what
its sets hold of them, each rounded up, come to k or more. That is true of any rows, and it says
most where the sets meet them evenly: some row must then be covered twice.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csc_array, eye_array, vstack

from nmrplan.cover.costs import class_floors
from nmrplan.cover.instance import Instance, Ints, Mask

Sparse = Any

_MOST_KINDS = 4
_MOST_PRODUCTS = 1e7


@dataclass(frozen=True, eq=False)
class Cuts:
    """Every cover x has `matrix @ x >= needs`."""

    matrix: Sparse
    needs: Ints

    @staticmethod
    def joined(parts: Sequence["Cuts"]) -> "Cuts":
        matrix = vstack([part.matrix for part in parts], format="csr")
        return Cuts(matrix, np.concatenate([part.needs for part in parts]))


def incidence(instance: Instance, rows: Mask) -> Sparse:
    """The 0/1 matrix of the marked rows and all the sets."""
    indptr, indices = instance.by_row
    starts = np.append(0, np.cumsum(instance.degrees[rows]))
    sets = indices[np.repeat(rows, np.diff(indptr))]
    shape = instance.columns, int(rows.sum())
    return csc_array((np.ones(len(sets), np.int32), sets, starts), shape).T


def rare_rows(instance: Instance) -> Mask:
    """The rows with about the fewest sets, which are the hardest to cover."""
    return np.asarray(2 * instance.degrees <= 3 * instance.degrees.min())


def row_cuts(instance: Instance, rows: Mask) -> Cuts:
    """That the marked rows are covered."""
    return Cuts(incidence(instance, rows), np.ones(rows.sum(), np.int64))


def halved(members: Sparse, matrix: Sparse) -> Cuts:
    """The cut of each line of `members`, which marks rows of `matrix`."""
    halves = members @ matrix
    halves.data = (halves.data + 1) // 2
    return Cuts(halves, (members.sum(axis=1) + 1) // 2)


def parity_cuts(instance: Instance) -> list[Cuts]:
    """Families of cuts on the rare rows; none where the sets have no such structure.

    A row's block is itself and the rows with which it shares an odd number of sets of one kind.
    It gives a cut if it is odd and all sets of that kind meet it evenly.
    """
    matrix = incidence(instance, rare_rows(instance))
    identity = eye_array(matrix.shape[0], dtype=np.int32, format="csr")
    families = []
    for kind in _kinds(instance, matrix.sum(axis=0)):
        sets = matrix[:, np.flatnonzero(kind)]
        if not _affordable(sets, sets.T):
            continue
        blocks = _odd(sets @ sets.T).maximum(identity)
        if _affordable(blocks, matrix):
            uneven = _odd(blocks @ sets).sum(axis=1)
            sizes = blocks.sum(axis=1)
            if (kept := (uneven == 0) & (sizes % 2 == 1) & (sizes > 1)).any():
                families.append(blocks.multiply(kept[:, None]).tocsr())
    if len(families) > 1:
        # Where the kinds act independently, blocks of blocks are met evenly by all of them.
        product = reduce(lambda a, b: _odd(a @ b) if _affordable(a, b) else a, families)
        families += [product] * _affordable(product, matrix)
    odd = (blocks[np.flatnonzero(blocks.sum(axis=1) % 2)] for blocks in families)
    return [halved(blocks, matrix) for blocks in odd if blocks.shape[0]]


def _kinds(instance: Instance, held: Ints) -> Iterator[Mask]:
    """The sets by how many rare rows they hold, or else by their class of costs, or all as one."""
    for key in (held, class_floors(instance.costs)):
        if key is not None and 1 < len(values := np.unique(key[held > 0])) <= _MOST_KINDS:
            yield from (key == value for value in values)
            break
    yield held > 0


def _odd(counts: Sparse) -> Sparse:
    counts.data &= 1
    counts.eliminate_zeros()
    return counts


def _affordable(left: Sparse, right: Sparse) -> bool:
    """Whether the product of two 0/1 matrices takes few enough steps."""
    return bool(left.sum(axis=0) @ right.sum(axis=1).astype(float) <= _MOST_PRODUCTS)
