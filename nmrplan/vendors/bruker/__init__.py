"""Bruker TopSpin: pulse programs, shapes and a Jython script, and a reader that judges them."""

from nmrplan.vendors.bruker.reader import read
from nmrplan.vendors.bruker.writer import write

__all__ = ["read", "write"]
