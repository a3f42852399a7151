import contextlib
import copy
import datetime
from pathlib import Path

import pytest
import tomli
from hypothesis import given, settings
from hypothesis import strategies as st

from nmrplan.errors import InputError
from nmrplan.inputs.job import parse_job
from nmrplan.inputs.lab import Lab
from tests.inputs.files import MOLECULE, PROFILE, load
from tests.support import make_job, request_text


def test_isotopes_with_a_superscript(tmp_path):
    job = load(
        tmp_path,
        MOLECULE.replace("13C", "¹³C").replace("offsets =", "decouple = []\noffsets ="),
        PROFILE.replace("channels.1H", 'channels."¹H"').replace("channels.13C", "channels.¹³C"),
        "[acquisition]\nscans = { '¹³C' = 7 }",
    )
    assert job.system.nuclei == ("1H", "13C") and job.acquisitions["13C"].scans == 7


@pytest.mark.parametrize(
    ("old", "new", "more", "name"),
    [
        ("H-C", "Н-С", "", "CYRILLIC CAPITAL LETTER EN"),
        ('label = "C"', 'label = "С"', "", "CYRILLIC CAPITAL LETTER ES"),
        ("13C", "13С", "", "CYRILLIC CAPITAL LETTER ES"),
        ("t1_s", '"t1_с"', "", "CYRILLIC SMALL LETTER ES"),
        ("", "", "[tomography]\ntask = 'paulis'\npaulis = ['ΧZ']", "GREEK CAPITAL LETTER CHI"),
        ("", "", "[[preparation]]\nname = 'a'\ngates = [['rх', 'H']]", "CYRILLIC SMALL LETTER HA"),
    ],
    ids=range(6),
)
def test_a_letter_that_only_looks_latin_is_named(tmp_path, old, new, more, name):
    with pytest.raises(InputError, match=f"{name}, not the Latin letter"):
        load(tmp_path, MOLECULE.replace(old, new), more=more)


@pytest.mark.parametrize("value", ["nan", "-inf", '"NaN"', "1e999"])
@pytest.mark.parametrize("old", ["215.5", "40.0", "20.0"])
def test_a_number_that_is_not_finite_is_named(tmp_path, old, value):
    with pytest.raises(InputError, match=r"(?i)(nan|inf) is not a finite number"):
        load(tmp_path, MOLECULE.replace(old, value))


def test_a_top_level_key_that_slipped_under_a_table():
    with pytest.raises(InputError, match="name does not belong in this table"):
        make_job(more="[solver]\nname = 'run'")


@pytest.mark.parametrize("name", ["con", "Aux.1", "LPT1"])
def test_a_device_name_is_called_one(name):
    with pytest.raises(InputError, match="Windows keeps"):
        parse_job(request_text().encode(), Path(f"{name}.toml"), Lab())


REQUEST = {
    "name": "run",
    "molecule": tomli.loads(MOLECULE) | {"decouple": [], "decoupled": []},
    "spectrometer": "bruker-500",
    "tomography": {"task": "fidelity", "target": "bell", "observe": ["H"], "resolution_hz": 2},
    "preparation": [{"name": "a", "start": "thermal", "gates": [["rx", "H", 30], ["idle", 0.1]]}],
    "acquisition": {"recycle_s": 100, "time_s": 1, "scans": {"1H": 2}},
    "solver": {"seed": 1},
}
ODD = [
    *(None, True, 0, -1, 10**30, 10**5000, 1e-320, 1e9, 1e308, float("nan"), 2j, b"x"),
    *("", " ", "-", "x" * 5000, "a/" * 3000, "\0", "\ud800", "é.npy", "..", "²", "{0}", "\\1"),
    *([], [[]], [[[]]], [{}], ["H"], [[1, 2], [2, 1]], {}, {1: 2}, {"": {}}, {"H": []}),
    datetime.date(2020, 1, 1),
]


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from places(child, (*path, key))


@pytest.mark.parametrize("table", REQUEST)
def test_no_value_in_any_place_ends_in_a_traceback(table):
    refused = 0
    for *parents, last in places({table: REQUEST[table]}):
        for value in ODD:
            node = request = copy.deepcopy(REQUEST)
            for key in parents:
                node = node[key]
            node[last] = value
            try:
                parse_job(request, Path("r.toml"), Lab())
            except InputError as error:
                assert len(str(error)) < 7000
                refused += 1
    assert refused >= len(ODD) / 2


TEXT = request_text(more="[[preparation]]\nname = 'a'\ngates = [['rx', 'H', 30]]").encode()


@settings(max_examples=150)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 4),
    st.binary(max_size=4) | st.sampled_from('"[]=.,#\\\n，').map(str.encode),
)
def test_damaged_text_is_read_or_refused(at, lost, put):
    with contextlib.suppress(InputError):
        assert parse_job(TEXT[:at] + put + TEXT[at + lost :], Path("r.toml"), Lab()).preparations
