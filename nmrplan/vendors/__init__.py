"""One package for each vendor: writing a queue, reading it back, and raw data."""

from importlib import import_module
from typing import cast

from nmrplan.vendors.interface import Vendor


def vendor(name: str) -> Vendor:
    """The package of a profile's `vendor`."""
    return cast(Vendor, import_module(f"{__name__}.{name}"))
