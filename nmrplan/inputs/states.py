"""Quantum states, by name or from a .npy file. Spin 0 is the most significant bit of an index."""

import io
import re
from pathlib import Path

import numpy as np

from nmrplan.errors import InputError
from nmrplan.inputs.lab import Lab
from nmrplan.spins.dynamics import Matrix


def _named(name: str, spins: int) -> Matrix:
    if name == "ghz" or (name == "bell" and spins == 2):
        occupied = [0, (1 << spins) - 1]
    elif name == "w":
        occupied = [1 << k for k in range(spins)]
    elif re.fullmatch(f"[01]{{{spins}}}", name):
        occupied = [int(name, 2)]
    else:
        raise InputError(
            f'{name!r} is not a state of {spins} spins. Use "ghz", "w", "bell" (two spins), '
            f'a basis state such as "{"0" * spins}", or the path of a .npy file.'
        )
    vector = np.zeros(1 << spins, dtype=complex)
    vector[occupied] = 1
    return vector


def _stored(data: bytes, source: Path, spins: int) -> Matrix:
    size, file = 1 << spins, io.BytesIO(data)
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
    except Exception:  # numpy's header parser raises errors of many kinds
        raise InputError(f"{source} is not a .npy file. Write it with numpy.save.") from None
    if dtype.kind not in "iufc":
        raise InputError(f"{source} holds {dtype}, and pickles are never loaded. Save numbers.")
    if shape not in [(size,), (size, 1), (1, size), (size, size)]:
        raise InputError(
            f"{source} has the shape {shape}. {spins} spins need a vector of {size}, "
            f"or a matrix of {size} by {size}."
        )
    if len(data) - file.tell() < np.prod(shape) * dtype.itemsize:
        raise InputError(f"{source} is cut short. Save it again.")
    state: Matrix = np.load(io.BytesIO(data), allow_pickle=False).astype(complex)
    if not np.isfinite(state).all() or not state.any():
        raise InputError(f"{source} is all zeros, or not finite. Save a state.")
    if shape != (size, size):
        return state.ravel()
    if np.abs(state - state.conj().T).max() > 1e-6 * np.abs(state).max():
        raise InputError(f"{source} is not Hermitian. Save a density or deviation matrix.")
    return state


def load_state(reference: str, spins: int, base: Path, lab: Lab) -> Matrix:
    """A vector of length one, or a Hermitian matrix just as it was stored."""
    if reference.lower().endswith(".npy"):
        path = lab.locate("states", reference, base)
        state = _stored(lab.read(path, "states"), path, spins)
    else:
        state = _named(reference.lower(), spins)
    return state / np.linalg.norm(state) if state.ndim == 1 else state
