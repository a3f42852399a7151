"""Inputs and readouts, chosen together, that determine a process or its fidelity."""
