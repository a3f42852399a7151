"""The manifest, the run sheet and atomic publishing."""
