"""A stand-in for VnmrJ on real files. It turns a macro into Python, unlike the product's reader."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

_WORD = re.compile(r"//.*|'(?:\\.|[^'\\])*'|[$\w#.]+(?:(?<=\de)[-+]\d+)?|<>|[<>]=|\S")
_JOINING = {"+", "-", "*", "/", "<", ">", "<=", ">=", "=", "<>", "and", "or", "not", "(", "[", ","}
_PYTHON = {"=": "==", "<>": "!=", "size": "size"} | {word: word for word in ("and", "or", "not")}
TEMPLATE = {
    **dict.fromkeys(("sw", "np", "nt", "d1", "ct", "dpwr", "dpwr2", "dmf", "dmf2", "ss"), 7),
    **dict.fromkeys(("dres", "dres2", "tof", "dof", "dof2"), 3),
    **dict.fromkeys(("dm", "dm2", "dmm", "dmm2", "cp", "il", "wshim", "alock", "homo"), "y"),
    **dict.fromkeys(("seqfil", "wexp", "werr", "wbs", "wnt"), "old"),
    "arraydim": 1,
    "gain": 20,
}


class AbortError(Exception):
    pass


class _Values(dict):
    def at(self, name, index):
        items = self[name] if isinstance(self[name], list) else [self[name]]
        assert index >= 1
        return items[int(index) - 1]


def _translate(text):
    words = [word for word in _WORD.findall(text) if not word.startswith("//")][::-1]

    def expression():
        out, brackets = [], []
        while True:
            word = words.pop()
            if word in ("(", "["):
                brackets.append(")" if word == "(" else "]")
                out.append(word)
            elif word in (")", "]"):
                out.append(brackets.pop())
            elif re.match(r"[$A-Za-z]", word) and word not in _PYTHON:
                store = "L" if word[0] == "$" else "P"
                if words and words[-1] == "[":
                    word = words.pop() and word
                    brackets.append(")")
                    out.append(f"{store}.at({word!r},")
                else:
                    out.append(f"{store}[{word!r}]")
            else:
                out.append(_PYTHON.get(word, word))
            if not (brackets or word in _JOINING or (words and words[-1] in _JOINING)):
                return " ".join(out)

    lines, depth = ["def macro(L, P, do, size):"], 1
    while words:
        word = words.pop()
        depth -= word in ("else", "elseif", "endif", "endwhile")
        if word in ("if", "elseif", "while"):
            line = f"{word.replace('elsei', 'eli')} {expression()}:"
            assert words.pop() in ("then", "do")
        elif word in ("else", "endif", "endwhile", "abort", "return"):
            line = {"else": "else:", "abort": "raise AbortError", "return": "return"}.get(word, "")
        elif words[-1] == "=":
            words.pop()
            value = expression()
            line = f"L[{word!r}] = {value}" if word[0] == "$" else f"do('=', {word!r}, {value})"
        else:
            line = f"do({word!r}, *[{expression()[1:-1] if words[-1] == '(' else ''}])"
            if words and words[-1] == ":":
                line = f"L[{words.pop() and words.pop()!r}] = {line}"
        lines.append("  " * depth + line)
        depth += line.endswith(":")
    scope = {"AbortError": AbortError}
    exec("\n".join(lines), scope)
    return scope["macro"]


class VnmrJ:
    """`templates` holds, for `H1` and so on, what differs from TEMPLATE."""

    def __init__(self, queue, templates, compiler=False):
        (path,) = (queue / "maclib").iterdir()
        self.name, self.macro, self.queue = path.name, _translate(path.read_text()), queue
        self.user, self.templates, self.compiler = queue.parent / "vnmrsys", templates, compiler
        self.data = self.user / "data" / self.name.removeprefix("nmrplan_")
        (self.user / "seqlib").mkdir(parents=True, exist_ok=True)
        for nucleus in templates:
            (self.user / "parlib" / f"{self.data.name}_{nucleus}.par").mkdir(
                parents=True, exist_ok=True
            )
        self.parameters = _Values(userdir=str(self.user))
        self.errors, self.acquired, self.checked = [], [], []
        self.running, self.limits, self.broken = False, {}, set()

    def enter(self, *arguments):
        """Whether the macro ends without abort."""
        try:
            self.do(self.name, *arguments)
        except AbortError:
            return False
        return True

    def finish(self, hook="wexp", scans=None):
        """End the running acquisition."""
        assert self.running
        self.running = False
        self.parameters |= {"ct": scans or self.parameters["nt"], "acqstatus": [14, 301]}
        return self.enter(re.fullmatch(rf"{self.name}\('(\w+)'\)", self.parameters[hook])[1])

    def run(self, *data):
        ok = self.enter("run", str(self.queue), *data)
        while self.running:
            ok = self.finish()
        return ok

    def do(self, command, *arguments):
        parameters = self.parameters
        if command in self.broken:
            return 0
        match command, *arguments:
            case "=", name, value:
                assert isinstance(parameters[name], str) == isinstance(value, str)
                parameters[name] = min(value, self.limits.get(name, value))
                if name == "sw":
                    parameters["np"] = 2 * value
            case "write", "error", text, *values:
                self.errors.append(text % tuple(values))
            case "write", "line3", text, *values:
                assert text % tuple(values)
            case "write", "reset", path:
                Path(path).write_text("")
            case "exists", name, "parameter":
                return name in parameters
            case "exists", path, "file", *_:
                return Path(path).exists()
            case "create", name, kind, *_:
                parameters.setdefault(name, "" if kind == "string" else 0)
            case "on", name:
                return parameters[name] != "n"
            case "mkdir", "-p", path:
                Path(path).mkdir(parents=True, exist_ok=True)
            case "cp", source, target:
                return Path(source).is_file() and bool(shutil.copy(source, target))
            case "rm", "-f", path:
                Path(path).unlink(missing_ok=True)
            case "seqgen", name:
                self._compile(self.user / "psglib" / f"{name}.c", self.user / "seqlib" / name)
            case "rtp", path:
                assert not self.running
                parameters.clear()
                own = self.templates[Path(path).stem.rpartition("_")[2]]
                parameters |= TEMPLATE | own | {"userdir": str(self.user)}
            case "go", "check":
                self.checked.append(parameters["seqfil"])
            case ("au",):
                assert not self.running
                self.running = True
                self.acquired.append(dict(parameters))
            case "svf", path, "nodb":
                assert not self.running
                Path(f"{path}.fid").mkdir()
                for name in ("fid", "procpar"):
                    Path(f"{path}.fid/{name}").write_text(parameters["seqfil"])
            case ("calcdim",):
                pass
            case _:
                assert command == self.name
                own = _Values({f"${k}": item for k, item in enumerate(arguments, 1)})
                own["$#"] = len(arguments)
                self.macro(own, parameters, self.do, lambda name: _size(own[name]))
        return 1

    def _compile(self, source, binary):
        if not self.compiler:
            binary.write_text("")
        elif not shutil.which("gcc"):
            pytest.skip("gcc is not installed")
        else:
            include = Path(__file__).parent / "psg"
            subprocess.run(
                ["gcc", "-Wall", "-Werror", "-I", include, source, "-o", binary], check=True
            )


def _size(value):
    return len(value) if isinstance(value, list) else 1


def templates_for(*register, decoupled=()):
    """As the run sheet asks: the detected nucleus, the rest of the register, the decoupled."""
    return {
        first: dict(
            zip(
                ("tn", "dn", "dn2"),
                [first, *(other for other in register if other != first), *decoupled],
                strict=False,
            )
        )
        for first in register
    }
