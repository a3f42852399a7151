"""Molecules and profiles with fitted values, as TOML that reads back equal."""

import numbers
import os
import re
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from nmrplan.errors import InputError
from nmrplan.inputs.fields import Table, validate
from nmrplan.inputs.molecule import Molecule, place
from nmrplan.inputs.profile import Profile
from nmrplan.spins.nuclei import GAMMA_RATIO
from nmrplan.spins.system import SpinSystem

_ESCAPES = {"\\": "\\\\", '"': '\\"', "\n": "\\n"}


def _string(text: str) -> str:
    def escaped(letter: str) -> str:
        return _ESCAPES.get(letter, letter if letter.isprintable() else f"\\U{ord(letter):08x}")

    return f'"{"".join(map(escaped, text))}"'


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"\w+", str(key), re.ASCII) else _string(str(key))


def _pairs(table: Mapping[str, object]) -> Iterator[str]:
    return (f"{_key(key)} = {_value(value)}" for key, value in table.items() if value is not None)


def _value(value: object) -> str:
    match value:
        case np.ndarray() | np.generic():
            return _value(value.tolist())
        case bool():
            return str(value).lower()
        case numbers.Real():
            return str(value) if isinstance(value, int) else repr(float(value))
        case str() | os.PathLike():
            return _string(os.fspath(value))
        case Mapping():
            return f"{{ {', '.join(_pairs(value))} }}"
        case list() | tuple() | range():
            return f"[{', '.join(map(_value, value))}]"
    raise InputError(f"{value!r:.60} cannot be written as TOML. Use text, numbers and lists.")


def _is_tables(value: object) -> bool:
    listed = value if isinstance(value, list | tuple) else [value]
    return bool(listed) and all(isinstance(item, Mapping) for item in listed)


def _sections(table: Mapping[str, object], path: str, header: str) -> Iterator[str]:
    inner = {key: value for key, value in table.items() if _is_tables(value)}
    lines = list(_pairs({key: value for key, value in table.items() if key not in inner}))
    if lines or not inner or header.startswith("[["):
        yield "\n".join([header, *lines]).strip()
    for key, value in inner.items():
        name = f"{path}{_key(key)}"
        if isinstance(value, Mapping):
            yield from _sections(value, f"{name}.", f"[{name}]")
        for item in value if isinstance(value, list | tuple) else ():
            yield from _sections(item, f"{name}.", f"[[{name}]]")


def to_toml(table: Mapping[str, object] | Table, comment: str = "") -> str:
    """Of a table, or of the keys that were given for a model. Keys that are None are left out."""
    keys = table.model_dump(exclude_unset=True) if isinstance(table, Table) else table
    lines = ("".join(filter(str.isprintable, line)) for line in comment.splitlines())
    return "".join(f"# {line}\n" for line in lines) + "\n\n".join(_sections(keys, "", "")) + "\n"


def _digits(value: float, count: int) -> float:
    return float(f"{value:.{count}g}")


def fitted_molecule(molecule: Molecule, profile: Profile, system: SpinSystem) -> Molecule:
    """The molecule with the offsets, couplings, T1 and T2 of a system, at the profile's field.

    The system's offsets are from the carriers that `place` gives the molecule on this profile.
    A shift stays in ppm where it was.
    """
    sample = place(molecule, profile)
    keys = molecule.model_dump(exclude_unset=True)
    keys["field_mhz_1h"] = profile.field_mhz_1h
    for entry, old, new in zip(keys["spins"], sample.system.spins, system.spins, strict=True):
        offset_hz = sample.carriers_hz[new.nucleus] + new.offset_hz
        if entry.get("shift_ppm") is None:
            entry["offset_hz"] = round(offset_hz, 4)
        else:
            offset_hz -= profile.channels[new.nucleus].zero_ppm_hz or 0.0
            mhz = profile.field_mhz_1h * abs(GAMMA_RATIO[new.nucleus])
            entry["shift_ppm"] = round(offset_hz / mhz, 7)
        for key in ("t1_s", "t2_s"):
            if getattr(new, key) != getattr(old, key):
                entry[key] = _digits(getattr(new, key), 4)
    for entry, group in zip(keys.get("decoupled", ()), sample.system.decoupled, strict=True):
        entry["offset_hz"] = round(group.offset_hz, 4)
    keys["couplings_hz"] = {
        f"{system.labels[a]}-{system.labels[b]}": hz
        for a, b in combinations(range(len(system)), 2)
        if (hz := round(system.couplings_hz[a][b], 4))
    }
    return validate(Molecule, keys, "the fitted molecule")


def fitted_profile(profile: Profile, pulses90_us: Mapping[str, float]) -> Profile:
    """The profile with new 90° pulses, at the same powers. `calibrated` stays as it is.

    A decoupler's power follows from the ratio of its pulse to the channel's. Where the channel's
    got longer, the decoupler's is lengthened with it, so that no power rises.
    """
    keys = profile.model_dump(exclude_unset=True)
    for nucleus, pulse90_us in pulses90_us.items():
        channel, new_us = keys["channels"][nucleus], _digits(pulse90_us, 4)
        if channel.get("decoupling") and new_us > channel["pulse90_us"]:
            longer_us = channel["decoupling"]["pulse90_us"] * new_us / channel["pulse90_us"]
            channel["decoupling"]["pulse90_us"] = float(np.ceil(round(longer_us * 10, 6))) / 10
        channel["pulse90_us"] = new_us
    return validate(Profile, keys, "the fitted profile")
