"""Readouts and whole numbers of scans that reach a standard error in the least time."""
