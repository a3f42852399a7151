"""TopSpin's raw data: `<expno>/fid`, described by `<expno>/acqus`."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from nmrglue.fileio import bruker

from nmrplan.vendors.fid import SIMULATION_LABEL, BadDataError, Fid, parameter, reading

FILTER_POINTS = 67.9858856201172
_INT32, _FLOAT64 = 0, 2
_COMPLEX_MODES = (1, 3)
_BLOCK_INT32S = 256
_FIRST_FIRMWARE_WITHOUT_TABLE = 14


class _Lines:
    """For nmrglue, which stops at a blank line and waits for ever for a value that is cut off."""

    def __init__(self, text: str) -> None:
        self._lines = iter([*filter(str.strip, text.split("\n")), "##END="])

    def readline(self) -> str:
        return next(self._lines)


def folder(data: Path, expno: int) -> Path:
    return data / str(expno)


def _filter_points(acqus: dict[str, Any]) -> float:
    """GRPDLY with its fraction, or for older firmware the delay of its filter."""
    if (points := parameter(acqus, "GRPDLY", 0)) > 0:
        return points
    firmware, decimation = parameter(acqus, "DSPFVS", 0), parameter(acqus, "DECIM", 1)
    analogue = parameter(acqus, "DIGMOD", 1) == 0 or decimation == 1
    if analogue or firmware >= _FIRST_FIRMWARE_WITHOUT_TABLE:
        return 0.0
    try:
        return float(bruker.bruker_dsp_table[firmware][decimation])
    except KeyError:
        raise BadDataError(
            f"has no GRPDLY, and the filter delay for DSPFVS = {firmware:g} with "
            f"DECIM = {decimation:g} is not known"
        ) from None


def read(folder: Path) -> Fid:
    with reading(folder / "acqus"):
        lines = _Lines((folder / "acqus").read_bytes().decode("latin-1"))
        acqus = bruker.parse_jcamp_file(lines, {"_coreheader": [], "_comments": []})
    kind, count = parameter(acqus, "DTYPA", _INT32), int(parameter(acqus, "TD", positive=True))
    if kind not in (_INT32, _FLOAT64):
        raise BadDataError(f"has DTYPA = {kind:g}, which is neither int32 (0) nor float64 (2)")
    if (mode := parameter(acqus, "AQ_mod", 3)) not in _COMPLEX_MODES:
        raise BadDataError(f"has AQ_mod = {mode:g}, so its points are not complex")

    with reading(folder / "fid"):
        held = (folder / "fid").stat().st_size // (8 if kind == _FLOAT64 else 4)
        if held < count:
            state = "truncated" if held else "empty"
            raise BadDataError(f"is {state}: its fid holds {held} of TD = {count} values")
        big = parameter(acqus, "BYTORDA", 0) == 1
        with (folder / "fid").open("rb") as file:
            values = bruker.get_data(file, big=big, isfloat=kind == _FLOAT64)
        samples = bruker.complexify_data(values[: count - count % 2].astype(float))
        samples = samples * 2.0 ** parameter(acqus, "NC", 0)
    return Fid(
        samples=samples,
        sweep_hz=parameter(acqus, "SW_h", positive=True),
        nucleus=str(acqus["NUC1"]) if acqus.get("NUC1") else None,
        program=str(acqus["PULPROG"]) if acqus.get("PULPROG") else None,
        carrier_hz=parameter(acqus, "O1") if "O1" in acqus else None,
        scans=math.ceil(parameter(acqus, "NS", 1, positive=True)),
        gain=parameter(acqus, "RG", 1, positive=True),
        filter_points=_filter_points(acqus),
        dead_time_s=parameter(acqus, "DE", 0) * 1e-6,
        simulated=acqus.get("INSTRUM") == SIMULATION_LABEL,
    )


def write(folder: Path, fid: Fid, field_mhz: float) -> None:
    """As TopSpin 3 does: int32 scaled by a power of two, in whole blocks."""
    values = np.ascontiguousarray(fid.samples).view(float)
    exponent = math.frexp(np.abs(values).max())[1] - 29
    padded = np.pad(np.rint(np.ldexp(values, -exponent)), (0, -len(values) % _BLOCK_INT32S))
    carrier_hz = fid.carrier_hz or 0.0
    acqus = {
        "_coreheader": [
            "##TITLE= Parameter file",
            "##JCAMPDX= 5.0",
            "##DATATYPE= Parameter Values",
            "##ORIGIN= nmrplan",
            "##OWNER= nmrplan",
        ],
        "_comments": [],
        "AQ_mod": 3,
        "BF1": field_mhz,
        "BYTORDA": 0,
        "DE": round(fid.dead_time_s * 1e6, 6),
        "DECIM": round(2e7 / fid.sweep_hz),
        "DIGMOD": 1,
        "DSPFVS": 20,
        "DTYPA": _INT32,
        "GRPDLY": fid.filter_points,
        "INSTRUM": SIMULATION_LABEL if fid.simulated else "spect",
        "NC": exponent,
        "NS": fid.scans,
        "NUC1": fid.nucleus or "",
        "O1": carrier_hz,
        "PARMODE": 0,
        "PULPROG": fid.program or "",
        "RG": fid.gain,
        "SFO1": field_mhz + carrier_hz / 1e6,
        "SW": fid.sweep_hz / (field_mhz + carrier_hz / 1e6),
        "SW_h": fid.sweep_hz,
        "TD": len(values),
    }
    folder.mkdir(parents=True)
    for name in ("acqu", "acqus"):
        bruker.write_jcamp(acqus, str(folder / name))
    bruker.write_binary(str(folder / "fid"), acqus, padded, big=False)
