"""From bytes as people save them to TOML tables."""

import codecs
import re
from typing import Any

import tomli

from nmrplan.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
BACKSLASH_HINT = (
    "In double quotes a backslash starts an escape. "
    "Write a Windows path in single quotes, or with forward slashes"
)
COMMA_HINT = "A number takes a decimal point, not a decimal comma, and no thousands separator"
_HINTS = [
    (r"=\s*[-+]?[\d.]+,\d", COMMA_HINT),
    (r'"[^"]*\\', BACKSLASH_HINT),
    (r"[“”„‘’]", "Use straight quotes, not a word processor's curly ones"),
    (r"[−–]\s*\d", "Use a plain hyphen for the minus sign"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters"),
    (r"=\s*[-+]?[\d.]+\s*[^\W\d_eE]", "Leave the unit out: it is part of the key"),
    (r"=\s*[^\W\d]", "Put text in quotes"),
]


def decode(data: bytes, source: str) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or, failing those, cp1252."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:4]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    raise InputError(f"{source}: this is not a text file. Save it as plain text in UTF-8.")


def parse_toml(data: bytes, source: str) -> dict[str, Any]:
    text = decode(data, source).replace("\u00a0", " ")
    text = re.sub(
        r"(?im)^([ \t]*\w+[ \t]*=[ \t]*)(true|false)(?=[ \t]*(?:#.*)?$)",
        lambda found: found[1] + found[2].lower(),
        text,
    )
    try:
        return tomli.loads(text)
    except RecursionError:
        raise InputError(
            f"{source}: tables or lists are nested too deeply. Flatten them."
        ) from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = (
            text.rstrip().split("\n")[-1] if place is None else text.split("\n")[int(place[1]) - 1]
        )
        line = line.strip()[:120]
        hint = next((hint for form, hint in _HINTS if re.search(form, line)), "Correct that line")
        raise InputError(f"{source}: not valid TOML: {error}, in {line!r}. {hint}.") from None
