"""The names in a lab's block: those that need an include, and those that nothing defines."""

import re
from collections.abc import Iterator

from nmrplan.inputs.fields import suggestion

_INCLUDED = {"Grad": r"(UN)?BLKGRA(D|MP)", "Delay": r"(DELTA|TAU)\d*"}
# TopSpin's own words. Capitals are macros of its include files, which differ between consoles.
_BUILT_IN = re.compile(
    r"(p|d|l|f|cnst|pl|plw|pldb|sp|spw|spdb|spoffs?|spoal|spf|gp[xyz]?|gron|ph|phcor|pcpd|inp?|inf"
    r"|[idr](pp?|d|u|pu)|cpd(ng)?s?|fq|set(nmr|rtp|f)|trig[np][el]|td|bf|sfo|o|de|amp|st|vp|vd)\d+"
    r"|define|delay|pulse|loopcounter|center|[lr]align|reference|refalign|lo|to|times|goto|if|else"
    r"|do|cw|hd|fq|bf|sfo|ppm|hz|r|c|reset|groff|ctrlgrad|[ir]?v[acdp]|[idr]ppall|[id]grad|[rsz]grad"
    r"|trig([np][el])?|(auto|calc|calcauto)?suspend|resume|aq|dw|dwov|de|depa|derx|deadc|rde[1-4]?"
    r"|ns|ds|td|nbl|swh?|st|rf|currentpower|(inc|dec|res)|PI|E|LN10|DEG|RAD"
    r"|ph|nsdone|dsdone|vdmin|rcyc(np)?|eosc(np)?\d*|baseopt_echo|EA\d?|r\dd|(bwfac|integfac|totrot|aq|ze)\d+"
    r"|(F|P90|PL)_\d\w+|LOCKH_(ON|OFF)|LOCKDEC_(ON|OFF)"
)
_NOT_NAMES = re.compile(
    r"(?m)^\s*(#|(prosol|dwellmode|print)\b).*|\bdefine\s+list<.*|\bdefine\s+\w+\s+\w+"
    r"|\b\w+(?=\()|(?<=\w)\.[a-z]+"
    r"|(?<![\w.])(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?([ums][ps]?\b)?"
)
_DEFINED = re.compile(r"\bdefine\s+(delay|pulse|loopcounter|list<\w+>)\s+(\w+)")


def _words(code: str) -> Iterator[str]:
    yield from re.findall(r"[A-Za-z_]\w*", _NOT_NAMES.sub(" ", code))


def includes(code: str) -> set[str]:
    """The standard files that the text needs, as `Grad` for Grad.incl."""
    own = {name for _, name in _DEFINED.findall(code)}
    words = set(_words(code)) - own
    return {name for name, form in _INCLUDED.items() if any(re.fullmatch(form, w) for w in words)}


def check_names(code: str, labels: list[str]) -> Iterator[str]:
    """Raises ValueError for a name without a meaning, and gives warnings for doubtful ones.

    `code` is the definitions and the body, with macros expanded.
    """
    kinds = {name: kind for kind, name in _DEFINED.findall(code)}
    given = {*labels, *(name for name, kind in kinds.items() if kind.startswith("list"))}
    given |= set(re.findall(r"\b(\w+)\s*=(?!=)", code))
    # A subroutine brings names and syntax of its own.
    strict = not re.search(r"\bsubroutine\b", code)
    doubtful = []
    for line in code.splitlines():
        for word in _words(line):
            if word not in given and (word in kinds or re.fullmatch(_INCLUDED["Delay"], word)):
                raise ValueError(f'no relation gives {word} a value. Add one, as in "{word}=..."')
            known = word in labels or word in kinds or _BUILT_IN.fullmatch(word)
            if known or any(re.fullmatch(form, word) for form in _INCLUDED.values()):
                continue
            if strict and not re.fullmatch(r"[A-Z][A-Z0-9_]{3,}", word):
                raise ValueError(
                    f"{word} in {line.strip()[:60]!r} is not defined. Add `define delay {word}` or "
                    f"`define pulse {word}` and a relation to the definitions"
                    + (f". {suggestion(word, kinds)}" if kinds else "")
                )
            doubtful.append(word)
    if doubtful:
        yield (
            f"it does not define {', '.join(dict.fromkeys(doubtful))}. The program compiles only "
            "if the console's own include files do."
        )
