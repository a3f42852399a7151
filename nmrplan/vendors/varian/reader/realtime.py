"""The console's real-time variables and phase tables, which change from scan to scan."""

import math
from collections.abc import Callable
from typing import Any

from nmrplan.errors import CheckError
from nmrplan.vendors.varian.reader.psg import Handle
from nmrplan.vendors.varian.reader.syntax import real

_CONSTANTS = {"zero": 0, "one": 1, "two": 2, "three": 3}
# The number of operands, which the result follows.
_ARITHMETIC: dict[str, tuple[int, Callable[..., int]]] = {
    "assign": (1, lambda a: a),
    "dbl": (1, lambda a: 2 * a),
    "hlv": (1, lambda a: a // 2),
    "mod2": (1, lambda a: a % 2),
    "mod4": (1, lambda a: a % 4),
    "add": (2, lambda a, b: a + b),
    "sub": (2, lambda a, b: a - b),
    "mult": (2, lambda a, b: a * b % 2**32),
}
ONCE = {"settable", "initval"}
"""These act before the first scan, wherever they stand."""
EACH_SCAN = {*_ARITHMETIC, "incr", "decr", "getelem", "setreceiver"}


def _handle(value: object) -> str:
    if not isinstance(value, Handle):
        raise CheckError(f"{value} is not a phase handle such as zero, one, v1 or t1")
    return value.name


class RealTime:
    def __init__(self) -> None:
        self.values: dict[str, int] = {}
        self._tables: dict[str, list[int]] = {}
        self.scan = 0
        self.period = 1
        """The number of scans after which all that was read so far repeats; 0 if never."""

    def value(self, handle: object) -> int:
        name = _handle(handle)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name == "ct":
            self.period = 0
            return self.scan
        if name[0] == "t":
            table = self._table(name)
            self.period = math.lcm(self.period, len(table))
            return table[self.scan % len(table)]
        if name not in self.values:
            raise CheckError(f"{name} is used, but not set")
        return self.values[name]

    def _table(self, name: str) -> list[int]:
        if name not in self._tables:
            raise CheckError(f"the table {name} is used, but not set")
        return self._tables[name]

    def _store(self, handle: object, value: int) -> None:
        name = _handle(handle)
        if name != "oph" and name[0] != "v":
            raise CheckError(f"{name} cannot be given a value")
        self.values[name] = value

    def forget(self, words: list[str]) -> None:
        """Drop what a text that is not read may have changed."""
        for word in words:
            self.values.pop("oph" if word == "setreceiver" else word, None)

    def run(self, name: str, arguments: list[Any]) -> None:
        match name, arguments:
            case "settable", [Handle(table), int(size), list(items)] if table[1].isdigit():
                if table[0] != "t" or not 0 < size <= len(items):
                    raise CheckError(f"{table} cannot be a table of {size} of these numbers")
                self._tables[table] = [int(real(item)) for item in items[:size]]
            case "initval", [value, target]:
                self._store(target, int(real(value) + math.copysign(0.5, value)))
            case "setreceiver", [table]:
                self._table(_handle(table))
                self._store(Handle("oph"), self.value(table))
            case "getelem", [table, index, target]:
                items = self._table(_handle(table))
                self._store(target, items[self.value(index) % len(items)])
            case "incr" | "decr", [target]:
                self._store(target, self.value(target) + (1 if name == "incr" else -1))
            case _, [*operands, target] if _ARITHMETIC.get(name, (-1,))[0] == len(operands):
                self._store(target, _ARITHMETIC[name][1](*map(self.value, operands)))
            case _:
                raise CheckError(f"{name} has the wrong arguments")
