"""The scripts of ddopt 0.1.0 that `models/` no longer has in that form. They are never edited."""

import re
import runpy
from pathlib import Path

import pytest

RELEASED = Path(__file__).with_name("models-0.1.0")

# What ddopt 0.1.0 printed.
PRINTED = {
    "head_bounds": {"objective": 10.8121249, "highest head": 0.9},
    "least_dissipation": {"objective": 10.79679462, "least dissipation": 0.05},
    "measured_heads": {"objective": 10.80092045, "largest misfit": 0.01},
    "plain_pyomo": {"objective": 10.79536808},
    "well_rate": {"objective": 0.009729878355, "pumping rate": 0.806609},
}


@pytest.mark.parametrize("script", sorted(RELEASED.glob("*.py")), ids=lambda path: path.stem)
def test_released_script_prints_what_it_printed(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    said = re.findall(r"(.+) = (\S+)\n", capsys.readouterr().out)
    assert {key: float(value) for key, value in said} == pytest.approx(PRINTED[script.stem], 1e-8)
