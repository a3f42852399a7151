"""Circuits onto the molecule's own couplings, and the pseudo-pure states that they start from."""

from nmrplan.preparation.compiler import Compiled, compile_preparations

__all__ = ["Compiled", "compile_preparations"]
