import runpy

import pytest
from support import EXAMPLES, paper


def test_study_measures_white_noise_as_theory_has_it():
    """The field equations leave half of the unknowns free, and so half of the noise's square."""
    study = runpy.run_path(EXAMPLES / "studies" / "value_of_the_law.py")
    line = study["line"]("white", [study["with_noise"](paper(12, 0), 1.0, seed=0)])
    _, of_data, _, errors, *_ = line.strip("| ").split(" | ")
    free, hard = map(float, errors.split(" → "))
    assert float(of_data) == pytest.approx(1, rel=0.05)
    assert free == pytest.approx(0.5**0.5, rel=0.1)
    assert hard < free
