"""What all vendors' text shares: sandboxed templates, safe names and comments, plain numbers."""

import errno
import hashlib
import re
import traceback
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from jinja2 import FunctionLoader, StrictUndefined, TemplateSyntaxError
from jinja2.sandbox import ImmutableSandboxedEnvironment

from nmrplan.errors import CheckError, InputError
from nmrplan.inputs.lab import Lab
from nmrplan.inputs.text import decode
from nmrplan.pulses.sequence import Sequence
from nmrplan.vendors.interface import Setup

MAX_OUTPUT_BYTES = 2**24


def _ascii(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return "".join(c if c.isascii() else "?" for c in letters if not unicodedata.combining(c))


def comment(text: str) -> str:
    """One line of ASCII that is harmless in a comment of any console language."""
    return re.sub(r"[^A-Za-z0-9 _.,:()=+%-]", "_", _ascii(" ".join(text.split())))[:200]


def console_name(name: str, length: int = 16) -> str:
    """A short identifier for a queue's files. A name that had to change ends in a hash of it."""
    if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) and len(name) <= length:
        return name
    stem = re.sub(r"^(?![A-Za-z])", "q", re.sub(r"[^A-Za-z0-9]+", "_", _ascii(name)))
    return f"{stem[: length - 5].rstrip('_')}_{hashlib.sha256(name.encode()).hexdigest()[:4]}"


def number(value: float, decimals: int = 4) -> str:
    """A number with no exponent and no trailing zeros."""
    text = f"{value:.{decimals}f}"
    text = text.rstrip("0").rstrip(".") if decimals else text
    return "0" if text == "-0" else text


def channel_order(setup: Setup, sequence: Sequence) -> tuple[str, ...]:
    """The nucleus on each channel: the detected one, the rest of the register, the decoupled."""
    return tuple(dict.fromkeys([sequence.nucleus, *setup.system.nuclei, *setup.system.decouple]))


def read_text(queue: Path, name: str) -> str:
    """A file of a queue, for a reader. The name comes from the queue's own text."""
    path = queue / name
    try:
        if not path.resolve().is_relative_to(queue.resolve()) or not path.is_file():
            raise CheckError(f"{name} is missing from the queue")
        if path.stat().st_size > MAX_OUTPUT_BYTES:
            raise CheckError(f"{name} is larger than {MAX_OUTPUT_BYTES >> 20} MB")
        return decode(path.read_bytes(), name)
    except (OSError, ValueError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENAMETOOLONG, errno.ELOOP):
            raise  # the fault of a disk, not of the queue
        raise CheckError(f"{name} cannot be read: {error}") from None


def _printable(value: object) -> object:
    """Python formats every number, so that `None`, a list or `1e-05` never reaches a program."""
    if isinstance(value, float):
        return number(value, 9)
    if not isinstance(value, str | int | StrictUndefined):
        raise TypeError(f"{type(value).__name__} is not text or a number")
    return value


@lru_cache(maxsize=8)
def _environment(lab: Lab) -> ImmutableSandboxedEnvironment:
    def find(name: str) -> Path | None:
        paths = (folder / name for folder in lab.folders("templates"))
        plain = ".." not in Path(name).parts and not Path(name).is_absolute()
        return next((path for path in paths if plain and path.is_file()), None)

    def load(name: str) -> tuple[str, str, Callable[[], bool]] | None:
        if (path := find(name)) is None:
            return None
        data = lab.read(path, "templates")
        return (
            decode(data, str(path)),
            str(path),
            lambda: find(name) == path and lab.read(path, "templates") == data,
        )

    return ImmutableSandboxedEnvironment(
        loader=FunctionLoader(load),
        undefined=StrictUndefined,
        finalize=_printable,
        keep_trailing_newline=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(lab: Lab, template: str, **values: object) -> bytes:
    """`templates/<template>`, from the lab folder if it has one, as bytes with LF line ends."""
    output = bytearray()
    try:
        for piece in _environment(lab).get_template(template).generate(**values):
            output += piece.encode()
            if len(output) > MAX_OUTPUT_BYTES:
                raise OverflowError(f"it writes more than {MAX_OUTPUT_BYTES >> 20} MB")
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:  # a template can raise anything
        frames = traceback.extract_tb(error.__traceback__)
        places = [f"{f.filename}, line {f.lineno}" for f in frames if f.filename.endswith(".j2")]
        cause = error.message if isinstance(error, TemplateSyntaxError) else error
        raise InputError(
            f"{places[-1] if places else template}: the template fails: {cause}. "
            "Mend it, or remove it from the lab folder to use the bundled one."
        ) from None
    return bytes(output)
