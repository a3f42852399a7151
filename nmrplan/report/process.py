"""A process as `reconstruct` and `load` return it."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from nmrplan.errors import InputError
from nmrplan.reconstruction.states import Measured
from nmrplan.report import require_matplotlib
from nmrplan.report.numbers import plain, with_error
from nmrplan.spins.dynamics import Matrix, Reals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MATRICES = ("ptm", "ptm_error", "physical_ptm", "target_ptm", "choi", "chi")


@dataclass(frozen=True, eq=False, repr=False)
class Process:
    """None stands for what is not known. Paulis run II, IX, IY, IZ, XI, …"""

    ptm: Reals | None
    """Tr[P_i E(P_j)]/2ⁿ from the free fit, with NaN where it is not determined."""
    ptm_error: Reals | None
    physical_ptm: Reals | None
    """The nearest that is completely positive and keeps the trace. `choi` and `chi` are its."""
    target_ptm: Reals | None
    choi: Matrix | None
    chi: Matrix | None
    fidelity: Measured | None
    average_gate_fidelity: Measured | None
    physical_fidelity: float | None
    sampling_error: float | None
    """The part of the fidelity's error that comes from sampling the elements."""
    offset: Mapping[str, Measured]
    """What relaxation adds to each Pauli of the deviation, whatever the input."""

    def rows(self) -> list[list[str]]:
        """The main figures, under a heading."""
        rows = [["Quantity", "Value"]]
        if self.fidelity and self.average_gate_fidelity:
            rows.append(["Process fidelity", with_error(self.fidelity)])
            rows.append(["Average gate fidelity", with_error(self.average_gate_fidelity)])
        if self.physical_fidelity is not None:
            rows.append(
                ["Nearest physical process: fidelity", plain(self.physical_fidelity, ".4f")]
            )
        if self.sampling_error is not None:
            rows.append(["Error from sampling", plain(self.sampling_error, ".2g")])
        if self.ptm_error is not None:
            rows.append(["Largest error of an element", plain(np.nanmax(self.ptm_error), ".2g")])
        if self.offset:
            pauli = max(self.offset, key=lambda pauli: abs(self.offset[pauli].value))
            rows.append([f"Largest offset, of {pauli}", with_error(self.offset[pauli])])
        return rows

    def plot(self, kind: Literal["ptm", "chi"] = "ptm") -> "Figure":
        require_matplotlib()
        from nmrplan.report.process_figures import process_figures

        if kind not in (drawings := process_figures(self)):
            raise InputError(f"The process has no figure {kind!r}. It has {[*drawings]}.")
        return drawings[kind]()

    def __repr__(self) -> str:
        return "\n".join(": ".join(row) for row in self.rows()[1:])


def read_process(
    table: Mapping[str, Any] | None, spins: int, read: Callable[[str], bytes]
) -> Process | None:
    """From the key `process` of result.json. Raises ValueError for a damaged matrix."""
    if table is None:
        return None

    def array(file: str) -> NDArray[Any]:
        data = read(file)
        try:
            found: NDArray[Any] = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
        except Exception:  # numpy's header parser raises errors of many kinds
            raise ValueError(f"{file} is damaged or cut short") from None
        if found.shape != (4**spins, 4**spins):
            raise ValueError(f"{file} has the shape {found.shape}, not {4**spins, 4**spins}")
        found.flags.writeable = False
        return found

    def measured(row: Mapping[str, float]) -> Measured:
        return Measured(float(row["value"]), float(row["error"]))

    fields: dict[str, Any] = {key: table[key] and array(table[key]) for key in _MATRICES}
    fields |= {k: table[k] and measured(table[k]) for k in ("fidelity", "average_gate_fidelity")}
    return Process(
        **fields,
        physical_fidelity=table["physical_fidelity"],
        sampling_error=table["sampling_error"],
        offset={pauli: measured(row) for pauli, row in (table["offset"] or {}).items()},
    )
