"""A lab's own preparation text inside our programs."""

import json
import re
import tomllib

import pytest

from nmrplan.errors import CheckError, InputError
from tests.support import ROOT, make_job
from tests.vendors.bruker.support import edit, mixed, read_scans, sequence, write_queue

SHAPE = "##NPOINTS= 1\n##XYPOINTS= (XY..XY)\n100, 0\n##END=\n"
GREEDY = {
    "definitions": """#include <Grad.incl>
#define H F_1H
define delay tauj
define list<delay> waits = <$VDLIST>
"tauj=1s/(cnst2*4)-P90_1H"
"d2=sin(cnst2)*1u"
""",
    "body": """1 4u pl1:H  ; Größe /* "
2 (p1 ph1):H
  d1 fq=cnst2:F_13C
  (center (p3:sp1 ph31):F_13C (P90_1H*2 ph2):F_1H )
  tauj fq=0:F_13C
  "d2=d2*2"
  lo to 2 times 3
  50u UNBLKGRAD
  p16:gp1
  4u BLKGRAD
""",
    "phases": "ph1=0 2\nph2=ph1*2\nph31=1",
    "shapes": ["mine.1"],
    "parameters": {
        "p1": 25,
        "P 3": 500,
        "P16": 1000,
        "D 1": 0.01,
        "cnst2": 215.5,
        "PLW 1": 2,
        "SPNAM 1": "mine.1",
        "SPW 1": 70,
        "GPZ 1": -30,
        "GPNAM 1": "SMSQ10.100",
        "VDLIST": "waits",
    },
}


def queue(tmp_path, molecule="chloroform", nuclei=None, **keys):
    folder = tmp_path / "preparations"
    folder.mkdir(exist_ok=True)
    keys = {"vendor": "bruker", "body": "4u", "phases": "ph1=0"} | keys
    tables = [keys, keys.pop("parameters", {})]
    text = ["\n".join(f'"{k}" = {json.dumps(v)}' for k, v in table.items()) for table in tables]
    (folder / "own.toml").write_text("\n[parameters]\n".join(text))
    for name in keys.get("shapes", ()):
        (folder / name).write_text(SHAPE)
    job = make_job(molecule, more='[[preparation]]\nname = "a"\nblock = "own"', lab=tmp_path)
    nuclei = nuclei or job.system.nuclei
    blocked = [sequence(job, n, (), mixed(job, n).readout, block="own") for n in nuclei]
    return job, write_queue(tmp_path / "q", job, [*blocked, *(mixed(job, n) for n in nuclei)])


def test_our_slots_make_way_and_the_readout_is_unchanged(tmp_path):
    job, written = queue(tmp_path, **GREEDY)
    for expno, (proton, carbon) in enumerate([("f1", "f2"), ("f2", "f1")], 1):
        (scan,) = read_scans(tmp_path / "q", job, expno, "own")
        (plain,) = read_scans(tmp_path / "q", job, expno + 2)
        assert (scan.block, scan.preparation, scan.readout) == ("own", (), plain.readout)
        assert (scan.recycle_s, scan.receiver_deg) == (100, 0)
        text = written.files[written.programs[expno]].decode("ascii")
        assert f"#define F_1H {proton}\n" in text and f"#define F_13C {carbon}\n" in text
        assert text.index("define delay tauj") < text.index("3 ze") < text.index("2 (p1 ph1):H")
        assert text.index("exit") < text.index("ph31=1") and "/*" not in text
    first = written.files["run_test.py"].decode().split("EXPNO = ")[1]
    values = dict(re.findall(r"(?m)^    (.+) = (.+)$", first))
    assert [values[k] for k in ("P 1", "PLW 1", "D 1", "SPOFFS 1")] == ["25", "2", "0.01", "0"]
    hard = re.search(r'"P90_1H=p(\d+)"', written.files["pp/test_001"].decode())[1]
    assert values[f"P {hard}"] == "10"
    assert written.files["wave/mine.1"] == SHAPE.encode()


def test_plain_channels_serve_while_one_nucleus_is_detected(tmp_path):
    job, _ = queue(tmp_path, "alanine", body="P90_13C ph1\n(P90_13C ph1):f1")
    (scan,) = read_scans(tmp_path / "q", job, 1, "own")
    assert [each.nucleus for each in scan.decoupling] == ["1H"]
    edit(tmp_path / "q/pp/test_001", "P90_13C ph1\n", "4u do:f2\n")
    with pytest.raises(CheckError, match="interferes with the decoupling"):
        read_scans(tmp_path / "q", job, 1, "own")


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("tauj fq=0:F_13C", "tauj", "moves the 13C carrier"),
        ("4u BLKGRAD", "4u cw:F_13C", "irradiates"),
        ("lo to 2 times", "lo to 4 times", "breaks into"),
        ("readout, 4u", "readout, 4u\n(p32 ph3):f2", "power is not set again"),
        ('"d2=d2*2"', '"p32=1u"', "block changes p32"),
    ],
)
def test_the_reader_sees_what_an_edited_block_leaves_behind(tmp_path, old, new, reason):
    job, _ = queue(tmp_path, **GREEDY)
    edit(tmp_path / "q/pp/test_001", old, new)
    with pytest.raises(CheckError, match=reason):
        read_scans(tmp_path / "q", job, 1, "own")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"body": "readout, 4u"}, "body: readout clashes"),
        ({"body": "go=2 ph1"}, "body: go clashes"),
        ({"definitions": "#define F_1H f2"}, "definitions: F_1H clashes"),
        ({"definitions": "#define f1 f2"}, "f1 clashes"),
        ({"definitions": "#include <mine.incl>"}, "Paste its text in"),
        ({"definitions": "#undef F_1H"}, "use only #define"),
        ({"definitions": "#ifdef X"}, "needs its #endif"),
        ({"definitions": "#ifdef X\n#endif"}, 'Add "ZGOPTNS"'),
        ({"definitions": '"plw5=plw1*2"', "parameters": {"PLW 1": 1}}, "relation sets plw5"),
        ({"definitions": "define list<power> up = { 1 2 }"}, "cannot be checked"),
        ({"definitions": '"d5=d5*2"'}, 'Add "D 5"'),
        ({"body": "4u /* open"}, "open quote or comment"),
        ({"body": "4µ"}, "outside ASCII"),
        ({"body": "lo to 2 times 4"}, "outside the block"),
        ({"body": "(P90_1H ph1):f2"}, "Write F_1H or F_13C"),
        ({"body": "P90_1H ph1"}, "without a channel is on f1"),
        ({"body": "(P90_1H ph1) (P90_13C ph1):F_13C"}, "without a channel is on f1"),
        ({"body": "(P90_1H ph1):F_15N"}, "no 15N spin"),
        ({"body": "(P90_1H ph7):F_1H"}, "phases: the body uses ph7"),
        ({"body": "(p1 ph1):F_1H"}, 'stale value. Add "P 1"'),
        ({"body": "4u fq=100:F_1H\n4u fq=0:F_13C"}, "leaves F_1H with its carrier moved"),
        ({"body": "4u cw:F_1H"}, "irradiation on"),
        ({"body": "4u pl5:F_1H", "parameters": {"PLW 5": 13}}, "over the 12 W"),
        ({"body": "4u PL_13C:F_1H"}, "PL_13C is 80 W, over the 12 W"),
        (GREEDY | {"body": "(p3:sp1 ph1):H"}, "sp1 is 70 W, over the 12 W"),
        ({"parameters": {"PLW 5": 81}}, "over the 80 W"),
        ({"parameters": {"PLdB 5": -10}}, "in watts"),
        ({"parameters": {"NS": 8}}, "not a block's to set"),
        ({"parameters": {"O1": 8}}, "not a block's to set"),
        ({"parameters": {"P 64": 8}}, "not a block's to set"),
        ({"parameters": {"P 5": "1,5"}}, "plain number"),
        ({"parameters": {"P 5": 1, "p5": 2}}, "given twice"),
        ({"parameters": {"SPNAM 1": '"""\nimport os'}}, "letters, digits"),
        ({"shapes": ["my shape"]}, r"shapes\[1\]: rename 'my shape'"),
        ({"shapes": ["s" * 32]}, "shapes: rename .* 31 characters"),
        ({"shapes": ["unused"]}, "no slot holds"),
        ({"molecule": "alanine", "body": "(P90_13C ph1):f2"}, "1H is decoupled"),
        ({"molecule": "alanine", "parameters": {"PCPD 2": 70}}, "clashes with the queue's"),
        ({"phases": "\n".join(f"ph{k}=0" for k in range(32))}, "32 phase programs"),
    ],
)
def test_a_block_that_cannot_stand_is_refused(tmp_path, keys, reason):
    with pytest.raises(InputError, match=reason):
        queue(tmp_path, **keys)


def test_the_block_in_the_manual_stands(tmp_path):
    manual = (ROOT / "docs/bruker.md").read_text(encoding="utf-8")
    job, _ = queue(tmp_path, **tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", manual)[1]))
    assert read_scans(tmp_path / "q", job, 2, "own")[0].nucleus == "13C"
