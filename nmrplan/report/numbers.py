"""Numbers as people read them."""

import math

from nmrplan.reconstruction.states import Measured


def plain(value: float, form: str = ".3g") -> str:
    """With a real minus sign, and none before a zero."""
    return format(value, "z" + form).replace("-", "−")


def with_error(found: Measured) -> str:
    """To two digits of the error."""
    if not found.error:
        return plain(found.value, ".6g")
    form = f".{min(12, max(0, 1 - math.floor(math.log10(found.error))))}f"
    return f"{plain(found.value, form)} ± {plain(found.error, form)}"


def round_step(least: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)
