"""Weighted set cover, with bounds that say how good the answer is. Knows nothing of NMR."""

from nmrplan.cover.formats import export
from nmrplan.cover.instance import Instance
from nmrplan.cover.solver import ENGINES, Cover, solve, solve_cover

__all__ = ["ENGINES", "Cover", "Instance", "export", "solve", "solve_cover"]
