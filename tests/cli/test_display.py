from nmrplan.cli import display


def test_the_time_left_counts_only_shapes_that_were_designed(monkeypatch, capsys):
    clock = iter([0, 30, 100, 200, 201])
    monkeypatch.setattr(display.time, "monotonic", lambda: next(clock))
    shown = display.Display(log_cover=False)
    for done, total in (4, 10), (5, 10), (6, 10), (0, 3), (1, 3):
        shown.pulses(done, total)
    lines = [
        line.removeprefix("designing pulses: ") for line in capsys.readouterr().err.splitlines()
    ]
    assert lines == [
        "4 of 10",
        "5 of 10, about 2:30 left",
        "6 of 10, about 3:20 left",
        "0 of 3",
        "1 of 3, about 0:02 left",
    ]
