"""Varian/Agilent VnmrJ and OpenVnmrJ: C sequences, `.RF` shapes, and a macro that runs them."""

from nmrplan.vendors.varian.reader import read
from nmrplan.vendors.varian.writer import write

__all__ = ["read", "write"]
