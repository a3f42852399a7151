"""Large-neighbourhood search: RC2 replaces a few related sets of a cover."""

import numpy as np

from nmrplan.cover.exact.maxsat import rc2
from nmrplan.cover.instance import Instance, Ints, sums

_NEIGHBOURHOOD_SETS = 48
_NEIGHBOURHOOD_WORK = 1e7


def improve(
    instance: Instance, cover: Ints, rng: np.random.Generator, stop: Ints
) -> tuple[Ints, float]:
    """`cover` with a few related sets replaced at least cost, and the work spent."""
    covered_once = instance.coverage(cover) == 1
    owner = np.zeros(instance.rows, np.int64)
    for k, j in enumerate(cover):
        owner[instance.rows_of(j)] = k
    # Related sets are those whose own rows the alternatives for one row would cover.
    rivals = instance.columns_of(rng.choice(np.flatnonzero(covered_once)))
    touched = covered_once & (instance.coverage(rng.permutation(rivals)[:3]) > 0)
    overlap = np.bincount(owner[touched], minlength=len(cover)) + rng.random(len(cover))
    order = np.argsort(-overlap, kind="stable")
    dropped, kept = np.split(cover[order], [rng.integers(3, 9)])

    rows = instance.coverage(kept) == 0
    gains = sums(instance.indptr, rows[instance.indices])
    with np.errstate(over="ignore"):
        merit = gains * (1 + 0.3 * rng.random(instance.columns)) / instance.costs
    columns = np.zeros(instance.columns, bool)
    columns[np.argsort(-merit, kind="stable")[:_NEIGHBOURHOOD_SETS]] = True
    columns[dropped] = True
    columns &= gains > 0
    price = instance.cost_of(dropped)
    outcome = rc2(instance.restricted(rows, columns), price, _NEIGHBOURHOOD_WORK, stop)
    if outcome.cover is not None:
        cover = np.concatenate([kept, np.flatnonzero(columns)[outcome.cover]])
    return cover, outcome.work + 3 * len(instance.indices) + 100 * instance.columns
