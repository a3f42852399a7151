import pytest

from nmrplan.errors import InputError
from nmrplan.reconstruction.sums import parse_sum


@pytest.mark.parametrize(
    "text",
    [
        "(p0 + p1 + p2)/3",
        "p0/3 + p1/3 + p2/3",
        "1/3*p0 + 1/3*p1 + 1/3*p2",
        "(1/3)*(p0+p1+p2)",
        "(p0 + p1)*2/6 − (−p2) / (1 + 2)",
        "1/3 × (p0 + 2*(p1/2 + p2*.5))",
    ],
)
def test_an_average_as_people_write_it(text):
    name, terms = parse_sum(f" pps = {text} ", ["p0", "p1", "p2"])
    assert (name, terms) == ("pps", [(pytest.approx(1 / 3), f"p{k}") for k in range(3)])


def test_names_that_look_like_arithmetic():
    known = ["p", "p-1", "2", "a b", "q(t=1)", "\u00e9"]
    found = parse_sum("all=-p-1+1e-1*2 - 2 * a b - p + 2/2 + (q(t=1))/4 + e\u0301", known)
    assert found[1] == [
        (-1, "p-1"),
        (0.1, "2"),
        (-2, "a b"),
        (-1, "p"),
        (0.5, "2"),
        (0.25, "q(t=1)"),
        (1, "\u00e9"),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("p + p", "no name"),
        ("s = p + q", "at 'q'"),
        ("s = p 2", "at 'p 2'"),
        ("s =", "ends early"),
        ("s = (p + p", "ends early"),
        ("s = p)", "at '[)]'"),
        ("s = p + 1", "number is added"),
        ("s = 3", "no preparation"),
        ("s = p*p", "multiplies"),
        ("s = 1/p", "divides"),
        ("s = p/0", "divides"),
        ("s = 1e99*p", "too large"),
        ("s = nan*p", "at 'nan"),
        pytest.param("s = " + "(" * 5000 + "p" + ")" * 5000, "at '[(]", id="deep"),
        ("P = p", "taken"),
        ("../s = p", "plain file name"),
    ],
)
def test_the_cause_is_named(text, cause):
    with pytest.raises(InputError, match=f"--sum .*{cause}"):
        parse_sum(text, ["p"])
