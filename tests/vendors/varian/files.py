"""Raw files as a console packs them, written without the product or nmrglue."""

import struct

import numpy as np


def fid_bytes(samples, count, kind=">f4", exponent=0):
    values = np.column_stack([samples.real, -samples.imag]).ravel() / 2.0**exponent
    data = (np.rint(values) if "i" in kind else values).astype(kind).tobytes()
    status, size = {">f4": 0xC9, ">i4": 0x45, ">i2": 0x41}[kind], int(kind[-1])
    header = struct.pack(">6i2hi", 1, 1, len(values), size, len(data), len(data) + 28, 0, status, 1)
    return header + struct.pack(">4hi4f", exponent, status, 1, 0, count, 0, 0, 0, 0) + data


def _tree_order(names):
    middle = len(names) // 2
    return names and [
        names[middle],
        *_tree_order(names[:middle]),
        *_tree_order(names[middle + 1 :]),
    ]


def procpar_bytes(parameters, inactive=()):
    entries = []
    for name in _tree_order(sorted(parameters)):
        value, active = parameters[name], int(name not in inactive)
        if isinstance(value, str):
            text = value.replace("\\", "\\\\").replace('"', '\\"')
            entries.append(f'{name} 2 2 8 0 0 2 1 0 {active} 64\n1 "{text}"\n0 \n')
        else:
            entries.append(f"{name} 1 1 1e+09 -1e+09 0 2 1 0 {active} 64\n1 {value:.12g} \n0 \n")
    return "".join(entries).encode("latin-1")


def write_data(folder, samples, count=1, kind=">f4", exponent=0, inactive=(), **parameters):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "fid").write_bytes(fid_bytes(samples, count, kind, exponent))
    parameters = {"np": 2 * len(samples), "sw": 1000, "tof": 0} | parameters
    (folder / "procpar").write_bytes(procpar_bytes(parameters, inactive))
    return folder
