"""The experiments in order, their manifest and run sheet, and atomic publishing."""
