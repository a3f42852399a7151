import numpy as np
import pytest

from nmrplan.inputs.settings import Acquisition
from nmrplan.vendors import csv_fid
from nmrplan.vendors.fid import BadDataError
from tests.support import shared

PLANNED = Acquisition(0.0, 6250.0, 256, 1)
TIMES = 3e-5 + np.arange(256) / 6250
SAMPLES = 4321 * np.exp(0.4j + (2j * np.pi * 107 - 90) * TIMES)


def rows(form="{:.6f},{:.6f},{:.6f}", times=TIMES):
    return "".join(
        f"{form.format(t, s.real, s.imag)}\n" for t, s in zip(times, SAMPLES, strict=False)
    )


def european(text):
    return text.translate(str.maketrans(".,", ",."))


def read(tmp_path, text, planned=PLANNED):
    (tmp_path / "7.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return csv_fid.read(csv_fid.path(tmp_path, 7), planned)


@pytest.mark.parametrize(
    "text",
    [
        rows(),
        rows().rstrip(),
        ("Time (s),Real,Imag\n" + rows()).replace("\n", "\r\n").encode("utf-8-sig"),
        (
            "Probe Müller; 25 °C\n2024;12\n\nZeit;Re;Im\n" + european(rows("{:.6f};{:f};{:f}"))
        ).encode("cp1252"),
        ("# t\tre\tim\n" + rows("{:.7E}\t{:.7E}\t{:.7E}") + "\t\t\n\n").encode("utf-16"),
        rows("  {:.6e}   {: .6e}   {: .6e}"),
        european(rows("{:.6f} {:f} {:f}")),
        european(rows('"{:.6f}"|"{:f}"|"{:f}"')).replace("|", ","),
        european(rows("{:.6f};{:,f};{:,f};")),
        rows("{:.6f}\t{:,f}\t{:,f}").replace("-", "−"),
        "sep=,\n" + rows(",{:.6f}, {:+f}, {:+f}"),
        "imag,time_s,real\n" + rows("{2:f},{0:.6f},{1:f}"),
        ",time,real,imag,magnitude\n" + rows("1,{:.6f},{:f},{:f},1"),
        "x,Im,Re\ns,V,V\n" + rows("{0:.6f},{2:f},{1:f}"),
        "t,re,im,note\n" + rows("{:.6f},{:f},{:f},fine"),
        "0,1,2\n" + rows(),
        european(rows("{:.6f};{:_f};{:_f}")).replace("_", "\u00a0"),
    ],
    ids=range(17),
)
def test_files_as_people_save_them(tmp_path, text):
    fid = read(tmp_path, text)
    np.testing.assert_allclose(fid.samples, SAMPLES, atol=1e-3)
    assert (fid.sweep_hz, fid.dead_time_s) == (6250, 3e-5)


def test_another_sweep_than_planned_comes_from_rounded_times(tmp_path):
    fid = read(tmp_path, rows("{:.5f},{:f},{:f}", np.arange(256) / 6410.256))
    assert fid.sweep_hz == pytest.approx(6410.256, rel=2e-5)


def test_a_name_with_zeros_and_capitals(tmp_path):
    (tmp_path / "007.CSV").touch()
    assert [csv_fid.path(tmp_path, expno).name for expno in (7, 70)] == ["007.CSV", "70.csv"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows(times=TIMES * 1e3), "milliseconds"),
        (rows(times=np.arange(256)), "or points"),
        ("time_ms,re,im\n" + rows(), "milliseconds"),
        (rows(times=np.delete(TIMES, 128)), "uneven times: 0.02035 is followed by 0.02067"),
        (rows(times=TIMES + 2e-5 * (TIMES > 0.03)), "uneven"),
        (rows() + rows(), "uneven|spectrum"),
        (rows(times=np.linspace(-500, 500, 256)), "spectrum"),
        (rows(times=np.linspace(10, 0, 256)), "spectrum"),
        (rows(times=np.linspace(7.2, 7.3, 256)), "spectrum"),
        ("ppm,re,im\n" + rows(), "spectrum"),
        ("t,magnitude,phase\n" + rows(), "magnitude"),
        (rows("{1:f},{2:f}"), "has 2 columns"),
        (european(rows("{:.6f};{:f};{:f}")).replace(";", ","), "6 columns.*semicolons"),
        (rows() + "0.05,#N/A,1\n", "line 257"),
        (rows() + "0.05,1,5,2,5\n", "line 257"),
        (rows() + "0.04099,nan,1\n", "not finite"),
        (rows() + "0.04099,1", "truncated"),
        (rows("{:e},{:e},1.5e-03").replace("e+0", "e-0")[:-5] + "e3", "truncated"),
        ("n/a,1,2\n" + rows(), "line 1"),
        ("", "no rows"),
        (b"PK\3\4\0\0\0", "not text"),
    ],
    ids=range(21),
)
def test_bad_files_are_named(tmp_path, text, message):
    with pytest.raises(BadDataError, match=rf"7\.csv.*({message})"):
        read(tmp_path, text)


def test_a_real_spectrum_is_no_fid():
    with pytest.raises(BadDataError, match="spectrum on an axis of ppm"):
        csv_fid.read(shared("rawdata/chloroform-pseudopure-spectra/01_H_P0.csv"))
