"""Targets, candidate readouts and costs, turned into a cover instance and solved."""

from nmrplan.design.result import Design, Readout

__all__ = ["Design", "Readout"]
