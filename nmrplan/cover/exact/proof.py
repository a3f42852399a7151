"""Raising a component's bounds until they meet its covers. Generators yield the work they do."""

from collections.abc import Iterator, Sequence

from nmrplan.cover.component import Component
from nmrplan.cover.exact.branch_and_bound import BranchAndBound
from nmrplan.cover.exact.lagrangian import lagrangian_bound
from nmrplan.cover.incumbent import Incumbent
from nmrplan.cover.instance import Ints
from nmrplan.cover.symmetry import Symmetry, cubes

MOST_TABLEAU_ENTRIES = 1_200_000
_MOST_CUBES = 100


def prove(
    component: Component, symmetries: Sequence[Symmetry], ascent_work: float, stop: Ints
) -> Iterator[float]:
    """The relaxation of every incumbent, then branch and bound on one after the other.

    One too large for the simplex gets only the Lagrangian bound, with `ascent_work` for each.
    """
    dense = component.instance.rows * component.instance.columns <= MOST_TABLEAU_ENTRIES
    trees = []
    for incumbent in component.incumbents:
        if incumbent.closed:
            continue
        if dense:
            tree = BranchAndBound(incumbent.instance, 1e-6 * incumbent.slack, stop)
            tree.fewest = 0 if incumbent is component.count else round(component.count.bound)
            bound, work = tree.root_bound(incumbent.cost)
            trees.append((incumbent, tree))
        else:
            work = ascent_work
            bound = lagrangian_bound(incumbent.instance, incumbent.cost, work, stop)
        incumbent.raise_bound(bound)
        component.share()
        yield work
    for incumbent, tree in trees:
        tree.fewest = 0 if incumbent is component.count else round(component.count.bound)
        yield from _close(component, incumbent, tree, symmetries)


def _close(
    component: Component, incumbent: Incumbent, tree: BranchAndBound, symmetries: Sequence[Symmetry]
) -> Iterator[float]:
    """Rule out covers up to a rising cost, so that an unfinished proof still leaves a bound."""
    if incumbent.closed:
        return
    branches = cubes(incumbent.instance, symmetries, _MOST_CUBES)
    yield 5e5 * len(branches)

    def found(cover: Ints) -> None:
        component.offer(cover)
        tree.cutoff = min(tree.cutoff, incumbent.cutoff)

    while not incumbent.closed:
        tree.cutoff = min(
            incumbent.bound + 0.02 * incumbent.cost + 0.01 * incumbent.slack, incumbent.cutoff
        )
        for cube in branches:
            for work in tree.search(cube, found):
                yield work
                if incumbent.closed:
                    return
                tree.cutoff = min(tree.cutoff, incumbent.cutoff)
        incumbent.raise_bound(incumbent.cost if tree.cutoff >= incumbent.cutoff else tree.cutoff)
        component.share()
