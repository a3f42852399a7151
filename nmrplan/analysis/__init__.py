"""Verifying, simulating and reconstructing: all from the files of a queue."""
