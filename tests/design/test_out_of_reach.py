"""The messages for targets out of a family's reach."""

import pytest

from nmrplan.errors import InputError
from tests.design.support import design_for


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (["glycine"], "195 of 255 .* H1 and H2 are equivalent spins"),
        (
            ["alanine", "resolution_hz = 2", 'readouts = "rotations"'],
            r"9 of 63 Paulis \(XIX, XIY, ...\): the C1-C3 coupling of 1.21 Hz is below the "
            'resolution of 2 Hz. Use readouts = "auto"',
        ),
        (["dibromothiophene", "resolution_hz = 158"], "multiplets of H1 and H2 overlap.*Lower"),
        (
            ["dibromothiophene", 'observe = ["H1"]', "max_gate_t2_fraction = 0.01"],
            "H2 is not observed; no usable coupling .*5.77 Hz.*raise tomography.max_gate_t2",
        ),
        (
            ["crotonic-acid-7", 'readouts = "rotations"'],
            "12,969 of 16,383 .* C1 to C3 and M put two of its lines 0.50 Hz apart",
        ),
    ],
)
def test_targets_out_of_reach_are_named_with_the_cause(sample, words):
    with pytest.raises(InputError, match=f"test.toml: tomography.readouts.*{words}"):
        design_for(*sample)


def test_an_unobserved_spin_still_spoils_the_lines_that_it_overlaps():
    with pytest.raises(InputError, match="multiplets of H1 and H2 overlap"):
        design_for("dibromothiophene", "resolution_hz = 158", 'observe = ["H1"]')


def test_a_finer_resolution_is_not_offered_for_equal_shifts():
    with pytest.raises(InputError, match=r"tells them apart\. Ask only"):
        design_for("glycine", 'task = "paulis"', 'paulis = ["YIIX", "IZZY", "XYXI"]')
