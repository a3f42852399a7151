"""VnmrJ's raw data: `<expno>.fid/fid`, described by `<expno>.fid/procpar`.

The file holds the complex conjugate of our signal.
"""

import io
import math
import re
from pathlib import Path

import numpy as np
from nmrglue.fileio import varian

from nmrplan.spins.dynamics import Samples
from nmrplan.vendors.fid import SIMULATION_LABEL, BadDataError, Fid, parameter, reading

FILTER_POINTS = 0.0
_FILE_HEADER_BYTES, _BLOCK_HEADER_BYTES = 32, 28
_FLOAT_STATUS = 0xC9
_REAL, _STRING, _FREQUENCY, _PULSE, _INTEGER = "1", "2", "5", "6", "7"


def folder(data: Path, expno: int) -> Path:
    return data / f"{expno}.fid"


def _parameters(path: Path) -> dict[str, str]:
    """The first value of each parameter. Text from an old host need not be UTF-8."""
    text = path.read_bytes().decode("latin-1").rstrip().encode()
    file, values = io.BytesIO(text), {}
    while file.tell() < len(text):
        entry = varian.get_parameter(file)
        if entry["values"]:
            values[entry["name"]] = entry["values"][0]
    return values


def _block(path: Path) -> tuple[Samples, int]:
    """The one FID of a file, and the scans that were summed into it."""
    size = path.stat().st_size
    if size <= _FILE_HEADER_BYTES:
        raise BadDataError(f"is empty: its fid has {size} bytes")
    with path.open("rb") as file:
        header = varian.fileheader2dic(varian.get_fileheader(file))
        if (count := header["nblocks"] * header["ntraces"]) != 1:
            raise BadDataError(f"holds {count} FIDs instead of one")
        kind, headers = varian.find_dtype(header), header["nbheaders"]
        needed = _FILE_HEADER_BYTES + headers * _BLOCK_HEADER_BYTES + header["np"] * kind.itemsize
        if size < needed:
            raise BadDataError(f"is truncated: its fid has {size} of {needed} bytes")
        block, values = varian.get_block(file, header["np"], headers, kind, read_blockhead=True)
    samples = varian.uninterleave_data(values).astype(complex).conj()
    return samples * 2.0 ** block.get("scale", 0), block.get("ctcount", 0)


def read(folder: Path) -> Fid:
    with reading(folder / "procpar"):
        procpar = _parameters(folder / "procpar")
    with reading(folder / "fid"):
        samples, summed = _block(folder / "fid")
        gain = 10 ** (parameter(procpar, "gain", 0) / 20)
    if 2 * len(samples) < (count := parameter(procpar, "np", 0)):
        raise BadDataError(f"is truncated: its fid holds {2 * len(samples)} of np = {count:g}")
    # A run that was stopped early has fewer scans than nt. Converters leave the block's count at 1.
    scans = parameter(procpar, "ct", 0) or (summed if summed > 1 else parameter(procpar, "nt", 1))
    return Fid(
        samples=samples,
        sweep_hz=parameter(procpar, "sw", positive=True),
        nucleus=re.sub(r"^(\D+)(\d+)$", r"\2\1", procpar.get("tn", "")) or None,
        program=procpar.get("seqfil") or None,
        carrier_hz=parameter(procpar, "tof") if "tof" in procpar else None,
        scans=max(1, round(scans)),
        gain=gain,
        dead_time_s=parameter(procpar, "alfa", 0) * 1e-6,
        simulated=procpar.get("console") == SIMULATION_LABEL,
    )


def write(folder: Path, fid: Fid, field_mhz: float) -> None:
    """As a digital receiver does: float32, with the filter's delay already taken out."""
    count, carrier_hz = 2 * len(fid.samples), fid.carrier_hz or 0.0
    label = SIMULATION_LABEL if fid.simulated else "vnmrs"
    values = {
        "alfa": (_PULSE, round(fid.dead_time_s * 1e6, 6)),
        "array": (_STRING, ""),
        "arraydim": (_INTEGER, 1),
        "at": (_REAL, len(fid.samples) / fid.sweep_hz),
        "console": (_STRING, label),
        "ct": (_INTEGER, fid.scans),
        "gain": (_REAL, 20 * math.log10(fid.gain)),
        "np": (_INTEGER, count),
        "nt": (_INTEGER, fid.scans),
        "seqfil": (_STRING, fid.program or ""),
        "sfrq": (_REAL, field_mhz + carrier_hz / 1e6),
        "sw": (_REAL, fid.sweep_hz),
        "tn": (_STRING, re.sub(r"^(\d+)(\D+)$", r"\2\1", fid.nucleus or "")),
        "tof": (_FREQUENCY, carrier_hz),
    }
    procpar = {
        name: varian.create_pdic_param(name, [value])
        | {"subtype": kind, "basictype": _STRING if kind == _STRING else _REAL}
        | {"maxvalue": "1e+09", "minvalue": "-1e+09"}
        for name, (kind, value) in values.items()
    }
    sizes = [1, 1, count, 4, 4 * count, 4 * count + _BLOCK_HEADER_BYTES]
    header = varian.fileheader2dic([*sizes, 0, _FLOAT_STATUS, 1])
    block = varian.blockheader2dic([0, _FLOAT_STATUS, 1, 0, fid.scans, 0.0, 0.0, 0.0, 0.0])
    folder.mkdir(parents=True)
    varian.write_procpar(str(folder / "procpar"), procpar)
    samples = fid.samples.conj().astype(np.complex64)
    varian.write_fid(str(folder / "fid"), header | {"blockheader": [block]}, samples)
    (folder / "text").write_bytes(f"{label}\n".encode())
