"""A lab's own preparation text: what it takes up, and whether it can stand inside our program."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from nmrplan.inputs.fields import blame
from nmrplan.inputs.own import Block
from nmrplan.vendors.bruker.block.names import check_names, includes
from nmrplan.vendors.bruker.block.parameters import check_powers, console_parameters, needed
from nmrplan.vendors.bruker.block.phases import check_phases
from nmrplan.vendors.bruker.slots import Slot
from nmrplan.vendors.interface import Setup
from nmrplan.vendors.text import comment

_PARTS = ("definitions", "body", "phases")
_INCLUDES = re.compile(r"#\s*include\s*<(Avance|Grad|Delay)\.incl>")
_OUR_WORDS = (
    r"prepare|beforeblock|afterblock|readout|acqt0|go|gonp|gosc|goscnp|adc|ze|zd|wr|mc|exit"
)
_KEYWORDS = r"center|do|cpd\d|f\d|[ir]pp\d+|[FP]\w*_\d+[A-Z][a-z]?"
_GRADIENT_SWITCHES = (
    ("the gradient amplifier unblanked", "UNBLKGRA(D|MP)", "BLKGRA(D|MP)"),
    ("the lock held", "UNBLKGRAD|LOCKH_ON", "BLKGRAD|LOCKH_OFF"),
    ("the gradient on", r"gron\d+", "groff"),
)
_FAMILIES = {
    "p": "p|inp|ipu|dpu|rpu",
    "d": "d|in|id|dd|rd",
    "pl": "pl|plw",
    "sp": "sp|spw|spnam|spoffs?|spoal",
    "ph": "ph|phcor|[idr]pp?",
    "gp": "gp[xyz]?|gpnam|gron",
}


@dataclass(frozen=True)
class Pasted:
    name: str
    source: str
    definitions: tuple[str, ...]
    body: tuple[str, ...]
    phases: tuple[str, ...]
    parameters: dict[str, str]
    shapes: dict[str, bytes]
    slots: frozenset[Slot]
    includes: frozenset[str]
    warnings: tuple[str, ...]


def alias_names(nucleus: str) -> tuple[str, str, str]:
    """A block's names for a nucleus's channel, its 90° pulse and its calibrated power."""
    return f"F_{nucleus}", f"P90_{nucleus}", f"PL_{nucleus}"


def _lines(text: str) -> tuple[str, ...]:
    """With comments made harmless, because the C preprocessor sees them first."""
    lines = []
    for line in re.sub(r"(?s);[^\n]*|/\*.*?\*/", _keep_semicolon, text).strip("\r\n").splitlines():
        code, mark, note = line.partition(";")
        if re.search(r"[^\t -~]|/\*|\\", code) or code.count('"') % 2:
            raise ValueError(
                f"{code.strip()[:60]!r} has an open quote or comment, a backslash or a character "
                "outside ASCII. Mend the line"
            )
        lines.append((code + mark + comment(note)).rstrip())
    return tuple(lines)


def _keep_semicolon(match: re.Match[str]) -> str:
    return match[0] if match[0].startswith(";") else " "


def _check_words(code: str) -> None:
    if word := re.search(rf"\b({_OUR_WORDS})\b", code) or re.search(
        rf"\bdefine\s+(?:(?:delay|pulse|loopcounter|list<\w+>)\s+)?({_KEYWORDS})\b", code
    ):
        raise ValueError(
            f"{word[1]} clashes with the program round the block. Rename or remove it: a block "
            "holds the preparation alone"
        )
    if re.search(r"list<(power|shape)>|\b(pl|sp)w?\s*=", code):
        raise ValueError("a power given in the text cannot be checked. Use PLW or SPW parameters")
    for line in (line.strip() for line in code.splitlines() if "#" in line):
        if re.search(r"#\s*include", _INCLUDES.sub("", line)):
            raise ValueError(f"{line[:60]!r} cannot be checked for clashes. Paste its text in")
        if re.match(r"#\s*(line\b|\d)", line):
            raise ValueError(
                f"{line[:60]!r} is a line marker from a dataset's compiled pulseprogram. Remove it"
            )
        if re.search(r"#\s*(?!\s|(include|define|ifn?def|else|endif)\b)|#\s*define\s+\w+\(", line):
            raise ValueError(
                f"{line[:60]!r} cannot be checked: use only #define without arguments, #ifdef, "
                "#ifndef, #else and #endif"
            )
    if len(re.findall(r"#\s*if", code)) != len(re.findall(r"#\s*endif", code)):
        raise ValueError("each #ifdef needs its #endif. Close it")


def _expanded(text: str, macros: dict[str, str]) -> str:
    for _ in range(8):
        if len(text) < 2**21:
            text = re.sub(r"\w+", lambda word: macros.get(word[0], word[0]), text)
    return text


def _labels(body: str) -> list[str]:
    labels = [a or b for a, b in re.findall(r"(?m)^\s*(?:(\d+)(?=\s|$)|([A-Za-z]\w*),)", body)]
    for target in re.findall(r"\b(?:lo\s+to|goto)\s+(\w+)", body):
        if target not in labels:
            raise ValueError(f"it jumps to {target}, outside the block. Use a label of its own")
    return labels


def _with_channels(
    body: str, setup: Setup, orders: list[tuple[str, ...]], pulses: list[str]
) -> str:
    """The body with every channel as `F_<nucleus>`, and named on every pulse."""
    words = "|".join([r"pl?\d+", r"(?:P90|PL)_\w+", *pulses])
    sent = re.compile(rf"\b({words})\b(?!\S*:(gp\d|f\d|F_))")

    def on_f1(match: re.Match[str]) -> str:
        bare = not match[0].startswith('"') and not match[1] and sent.search(match[0])
        return match[0] + (":f1" if bare else "")

    body = re.sub(r'"[^"]*"|\([^()]*\)(:\w+)?|[^\s()"]+', on_f1, re.sub(r" *: *", ":", body))

    def named(match: re.Match[str]) -> str:
        nuclei = {order[int(match[1]) - 1 :][:1] for order in orders}
        if len(nuclei) > 1 or () in nuclei:
            raise ValueError(
                f"{match[0]} is not one and the same nucleus in every experiment (a pulse without "
                f"a channel is on f1). Write {' or '.join(f'F_{n}' for n in setup.system.nuclei)}"
            )
        return f"F_{nuclei.pop()[0]}"

    body = re.sub(r"\bf([1-9])\b", named, body)
    for word, nucleus in re.findall(r"\b((?:F|P90|PL)_(\d\w+))", body):
        if nucleus in setup.system.decouple:
            raise ValueError(
                f"{nucleus} is decoupled throughout the block. Leave its channel alone"
            )
        if nucleus not in setup.system.nuclei:
            raise ValueError(f"{word}: the molecule has no {nucleus} spin. Remove it")
    return body


def _check_left_behind(body: str, definitions: str) -> None:
    lists = re.findall(r"list<frequency>\s*(\w+)", definitions)
    jump = "|".join([r"fq\s*=[^:\n]*", r"fq\d", *lists])
    for pattern, neutral, what in (
        (jump, "fq=0", "its carrier moved"),
        (r"cpdn?g?s?\d|cw|do", "do", "irradiation on"),
    ):
        last = {
            name: word for word, name in re.findall(rf"\b({pattern})(?::(F_\w+)|(?![\w.]))", body)
        }
        for channel, word in last.items():
            if word.replace(" ", "") != neutral:
                raise ValueError(
                    f"{word} leaves {channel or 'a channel'} with {what}, which the readout would "
                    f"inherit. Name the channel, and end with {neutral} on it"
                )


def _check_gradients(body: str) -> Iterator[str]:
    """UNBLKGRAD also holds the lock, which must be free again for the recycle delay."""
    left: dict[str, str] = {}
    blanked = []
    for word in re.findall(r"\b(?:(?:UN)?BLKGRA(?:D|MP)|LOCKH_O\w+|gron\d+|groff)\b|:gp\d+", body):
        for part, on, off in _GRADIENT_SWITCHES:
            if re.fullmatch(on, word):
                left[part] = word
            elif re.fullmatch(off, word):
                left.pop(part, None)
        if word.startswith((":gp", "gron")) and "the gradient amplifier unblanked" not in left:
            blanked.append(word.lstrip(":"))
    for part, word in left.items():
        closing = (
            "groff" if word.startswith("gron") else word.replace("UN", "").replace("ON", "OFF")
        )
        raise ValueError(f"{word} leaves {part}. End with {closing} on a delay")
    if blanked:
        yield f"{blanked[0]} has no UNBLKGRAD before it, and a blanked amplifier plays no gradient."


def paste(setup: Setup, block: Block, scans: dict[tuple[str, ...], int]) -> Pasted:
    """`scans` is by the nuclei on f1, f2, ... in the programs that hold the block."""
    text, code = {}, {}
    for part in _PARTS:
        with blame(block.source, part):
            text[part] = _lines(getattr(block.file, part))
            code[part] = "\n".join(line.partition(";")[0] for line in text[part])
            _check_words(code[part])
    whole = "\n".join(code.values())
    define = r"(?m)^[ \t]*#\s*define[ \t]+(\w+)(.*)"
    macros = {name: meaning.strip() for name, meaning in re.findall(define, whole)}
    definitions, body = (_expanded(re.sub(define, "", code[part]), macros) for part in _PARTS[:2])

    with blame(block.source, "body"):
        labels = _labels(body)
        pulses = re.findall(r"define\s+(?:pulse|list<pulse>)\s+(\w+)", definitions)
        body = _with_channels(body, setup, list(scans), pulses)
        _check_left_behind(body, definitions)
        warnings = [*_check_gradients(body), *check_names(f"{definitions}\n{body}", labels)]
    with blame(block.source, "phases"):
        warnings += check_phases(body, code["phases"], {order[0]: n for order, n in scans.items()})
    with blame(block.source, "shapes"):
        for name in block.shapes:
            if len(name) > 31:
                raise ValueError(f"rename {name!r} with up to 31 characters")
    with blame(block.source, "parameters"):
        parameters = console_parameters(block.file.parameters)
        for word, name in needed(f"{definitions}\n{body}"):
            if name not in parameters:
                raise ValueError(
                    f'the text uses {word}, which would keep a stale value. Add "{name}", or use '
                    f"the calibrated {', '.join(alias_names(setup.system.nuclei[0])[1:])}"
                )
        for name in parameters:
            if name in (f"{kind} {k}" for kind in ("PCPD", "CPDPRG") for k in _decoupled(setup)):
                raise ValueError(f"{name} clashes with the queue's decoupling. Use another number")
        for name in block.shapes.keys() - parameters.values():
            raise ValueError(f'no slot holds the shape {name}. Add it, as in "SPNAM 1"')
        check_powers(body, parameters, setup)

    used = whole + "\n" + " ".join(name.replace(" ", "").lower() for name in parameters)
    slots = {
        (kind, int(number))
        for kind, family in _FAMILIES.items()
        for number in re.findall(rf"\b(?:{family})(\d+)\b", used)
    }
    slots |= {("label", int(label)) for label in labels if label.isdigit()}
    return Pasted(
        comment(block.name),
        block.source,
        text["definitions"],
        text["body"],
        text["phases"],
        parameters,
        block.shapes,
        frozenset(slots),
        frozenset(includes(f"{definitions}\n{body}")),
        tuple(f"{block.source}: {warning}" for warning in warnings),
    )


def _decoupled(setup: Setup) -> range:
    first = len(setup.system.nuclei) + 1
    return range(first, first + len(setup.system.decouple))
