"""Raising the bounds of a part until they meet its covers. Generators yield the work they do."""

from collections.abc import Iterator, Sequence

from nmrplan.cover.component import Part
from nmrplan.cover.exact.branch_and_bound import Tree
from nmrplan.cover.exact.lagrangian import lagrangian_bound
from nmrplan.cover.incumbent import Record
from nmrplan.cover.instance import Ints
from nmrplan.cover.symmetry import Symmetry, cubes

MOST_TABLEAU_ENTRIES = 1_200_000
_MOST_CUBES = 100


def prove(
    part: Part, symmetries: Sequence[Symmetry], ascent_work: float, stop: Ints
) -> Iterator[float]:
    """The relaxation of every record, then branch and bound on one after the other.

    A part too large for the simplex gets only the Lagrangian bound, with `ascent_work` for each.
    """
    dense = part.instance.rows * part.instance.columns <= MOST_TABLEAU_ENTRIES
    trees = []
    for record in part.records:
        if record.closed:
            continue
        if dense:
            tree = Tree(record.instance, 1e-6 * record.slack, stop)
            tree.fewest = 0 if record is part.count else round(part.count.bound)
            bound, work = tree.root_bound(record.cost)
            trees.append((record, tree))
        else:
            work = ascent_work
            bound = lagrangian_bound(record.instance, record.cost, work, stop)
        record.raise_bound(bound)
        part.share()
        yield work
    for record, tree in trees:
        tree.fewest = 0 if record is part.count else round(part.count.bound)
        yield from _close(part, record, tree, symmetries)


def _close(
    part: Part, record: Record, tree: Tree, symmetries: Sequence[Symmetry]
) -> Iterator[float]:
    """Rule out covers up to a rising cost, so that an unfinished proof still leaves a bound."""
    if record.closed:
        return
    branches = cubes(record.instance, symmetries, _MOST_CUBES)
    yield 5e5 * len(branches)

    def found(cover: Ints) -> None:
        part.offer(cover)
        tree.cutoff = min(tree.cutoff, record.cutoff)

    while not record.closed:
        tree.cutoff = min(record.bound + 0.02 * record.cost + 0.01 * record.slack, record.cutoff)
        for cube in branches:
            for work in tree.search(cube, found):
                yield work
                if record.closed:
                    return
                tree.cutoff = min(tree.cutoff, record.cutoff)
        record.raise_bound(record.cost if tree.cutoff >= record.cutoff else tree.cutoff)
        part.share()
