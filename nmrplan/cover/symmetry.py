"""Symmetries of an instance: checking them, and splitting a proof along them."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nmrplan.cover.instance import NO_SETS, Floats, Instance, Ints, Mask, gather, sums, tags
from nmrplan.errors import InputError

_MOST_GROUP_ENTRIES = 12_000_000


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Row r goes to `rows[r]`, and so set j to `columns[j]`. Costs may change."""

    rows: Ints
    columns: Ints

    def keeps(self, costs: Floats) -> bool:
        """Whether every set goes to one of the same cost."""
        return bool((costs[self.columns] == costs).all())


@dataclass(frozen=True, eq=False)
class Cube:
    """The covers that hold the sets `taken`, and otherwise only sets marked `free`."""

    taken: Ints
    free: Mask

    def remainder(self, instance: Instance) -> tuple[Mask, Mask]:
        """The rows still to cover, and the free sets that cover any of them."""
        rows = instance.coverage(self.taken) == 0
        return rows, self.free & (sums(instance.indptr, rows[instance.indices]) > 0)


def checked(instance: Instance, candidates: Iterable[Ints]) -> Iterator[Symmetry]:
    """Those candidates that permute the rows, not trivially, and take every set to a set."""
    identity = np.arange(instance.rows)
    tag = tags(instance.rows)
    names = order = None
    for rows in candidates:
        if (rows == identity).all() or (np.sort(rows) != identity).any():
            continue
        if (instance.degrees[rows] != instance.degrees).any():
            continue
        if names is None or order is None:
            names = _names(instance, tag)
            order = np.argsort(names, kind="stable")
        images = _names(instance, tag[rows])
        image_order = np.argsort(images, kind="stable")
        if (images[image_order] == names[order]).all():
            columns = np.empty(instance.columns, np.int32)
            columns[image_order] = order
            yield Symmetry(rows.astype(np.int32), columns)


def _names(instance: Instance, tag: Ints) -> Ints:
    """The sum of the tags in each set, in blocks small enough for the processor's cache."""
    step = max(50_000 * instance.columns // len(instance.indices), 1)
    blocks = (instance.indptr[j : j + step + 1] for j in range(0, instance.columns, step))
    return np.concatenate(
        [sums(b - b[0], tag.take(instance.indices[b[0] : b[-1]])) for b in blocks]
    )


def cubes(instance: Instance, symmetries: Sequence[Symmetry], most: int) -> list[Cube]:
    """About `most` cubes or fewer that between them hold an image of every minimal cover."""
    return OrbitalBranching(instance, group_of(instance, symmetries)).cubes(most)


def group_of(
    instance: Instance, symmetries: Sequence[Symmetry], room: int = _MOST_GROUP_ENTRIES
) -> Ints:
    """The permutations of the sets that keep the costs, or a subgroup with up to `room` entries."""
    keeping = [s.columns for s in symmetries if s.keeps(instance.costs)]
    return _group(instance.columns, keeping, room)


class OrbitalBranching:
    """Splits cubes, with a group whose every permutation of the sets is listed.

    Some set has to cover the chosen row; once the covers with set j have their own branch, later
    branches leave out every image of j under the symmetries that map the sets taken to themselves,
    since a cover with such an image has an image in that branch.
    """

    def __init__(self, instance: Instance, group: Ints) -> None:
        self.instance, self._images = instance, group.T.copy()

    def cubes(self, most: int) -> list[Cube]:
        """Split the whole problem into about `most` cubes, or until no symmetry is left."""
        pending = deque([Cube(NO_SETS, np.ones(self.instance.columns, bool))])
        done: list[Cube] = []
        while pending and len(pending) + len(done) < most:
            cube, orbit, symmetric = self._closed(pending.popleft())
            if symmetric and not self.instance.coverage(cube.taken).all():
                pending.extend(self._branches(cube, orbit))
            else:
                done.append(cube)
        return done + list(pending)

    def split(self, cube: Cube) -> list[Cube]:
        """The branches of a cube that leaves some row uncovered."""
        return list(self._branches(*self._closed(cube)[:2]))

    def _closed(self, cube: Cube) -> tuple[Cube, Ints, bool]:
        """The cube without images of what it leaves out; each set's orbit; if any symmetry fits."""
        inside = np.zeros(self.instance.columns, bool)
        inside[cube.taken] = True
        fixing = np.arange(self._images.shape[1])
        for j in cube.taken:
            fixing = fixing[inside[self._images[j].take(fixing)]]
        orbit = self._images.take(fixing, axis=1).min(axis=1)
        return Cube(cube.taken, ~np.isin(orbit, orbit[~cube.free])), orbit, len(fixing) > 1

    def _branches(self, cube: Cube, orbit: Ints) -> Iterator[Cube]:
        """Branch on the row that meets the fewest orbits."""
        instance, free = self.instance, cube.free
        uncovered = np.flatnonzero(instance.coverage(cube.taken) == 0)
        uncovered = uncovered[np.argsort(instance.degrees[uncovered], kind="stable")[:256]]
        sets = gather(*instance.by_row, uncovered)
        lines = np.repeat(np.arange(len(uncovered)), instance.degrees[uncovered])
        meets = np.zeros((len(uncovered), instance.columns), bool)
        meets[lines[free[sets]], orbit[sets[free[sets]]]] = True
        row = uncovered[meets.sum(axis=1).argmin()]
        sizes = np.bincount(orbit)
        options = instance.columns_of(row)
        for j in options[np.argsort(-sizes[orbit[options]], kind="stable")]:
            if free[j]:
                rest = free.copy()
                rest[j] = False
                yield Cube(np.append(cube.taken, j), rest)
                free = free & (orbit != orbit[j])


def stabiliser(part: Mask, generators: Sequence[Ints], room: int = 50_000_000) -> tuple[Mask, Ints]:
    """The images of a part of the sets, and the symmetries that keep it, by Schreier's lemma."""
    leaders: list[Ints] = [np.arange(len(part))]
    undo, keeping = {part.tobytes(): leaders[0]}, []
    for leader in leaders:
        for generator in generators:
            element = generator[leader]
            inverse = np.argsort(element)
            if (image := part[inverse].tobytes()) in undo:
                keeping.append(undo[image][element])
            else:
                undo[image] = inverse
                leaders.append(element)
        if len(leaders) > len(part):
            raise InputError("The cell has more images than there are sets. Give another, or none.")
    return part[np.array(list(undo.values()))], _group(len(part), keeping, room)


def _group(points: int, generators: Sequence[Ints], room: int) -> Ints:
    """Every element of the group, or of a subgroup that fits in memory, by Dimino's algorithm."""
    elements: Ints = np.arange(points).astype(np.min_scalar_type(points - 1))[None]
    tag = tags(points)

    def names(lines: Ints) -> Iterator[int]:
        for start in range(0, len(lines), 4096):
            yield from (lines[start : start + 4096].astype(np.uint64) @ tag).tolist()

    used: list[Ints] = []
    seen = set(names(elements))
    for generator in generators:
        cosets, leaders = [elements], [elements[0]]
        for leader in leaders:
            for step in (*used, generator):
                element = leader[step]
                if int(element.astype(np.uint64) @ tag) not in seen:
                    leaders.append(element)
                    cosets.append(elements[:, element])
                    seen.update(names(cosets[-1]))
            if len(cosets) * elements.size > room:
                return elements
        if len(cosets) > 1:
            elements = np.concatenate(cosets)
            used.append(generator)
    return elements
