"""How long work reports to whoever watches. This base class says nothing."""


class Progress:
    def cover(self, cost: float, lower_bound: float) -> None:
        """The best cover so far, and the bound."""

    def pulses(self, done: int, total: int) -> None:
        """How many shaped pulses have been designed."""
