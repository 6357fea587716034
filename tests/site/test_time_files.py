import csv
import xml.etree.ElementTree as ET

import meshio
import numpy as np
import pytest
from support import SLAB, rows_in, summary_in, write_case

import ddopt
from ddopt.cli.main import main

DARCY = SLAB + 'kind = "darcy"\nconductivity = 1\n[probes]\n"=mid" = [0.5, 0.5]\n'
STORING = DARCY + "[equation]\nstorage = 4\n"
TIMED = "[parameters]\nn = 4\n" + STORING + '[time]\nend = 2\nsteps = "n"\ninitial = 0\n'


def series_in(folder):
    with (folder / "series.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def steps_in(folder):
    entries = ET.parse(folder / "solution.pvd").iter("DataSet")
    return {float(entry.get("timestep")): folder / entry.get("file") for entry in entries}


def test_solve_writes_the_series_and_the_steps(tmp_path):
    case, out = write_case(tmp_path, TIMED + "save_every = 2"), tmp_path / "out"
    assert main(["solve", str(case), "--out", str(out), "--set", "n=8"]) == 0
    assert main(["solve", str(case), "--out", str(out)]) == 0
    rows, steps, result = series_in(out), steps_in(out), ddopt.load_result(out)
    assert [row["time"] for row in rows] == ["0", "0.5", "1", "1.5", "2"]
    assert [row["status"] for row in rows] == ["initial", *["solved"] * 4]
    assert (rows[0]["boundary_flux.left"], rows[1]["globally_optimal"]) == ("", "true")
    assert float(rows[-1]["probes.=mid"]) == summary_in(out)["probes"]["=mid"]
    assert list(steps) == [0, 1, 2]
    assert sorted(steps.values()) == sorted((out / "steps").iterdir())
    assert np.array_equal(meshio.read(steps[2]).point_data["u"], result.u)
    assert result.time == 2
    assert result.series["stored_energy"].tolist() == [float(row["stored_energy"]) for row in rows]

    write_case(tmp_path, DARCY)
    assert main(["solve", str(case), "--out", str(out)]) == 0
    assert not {"series.csv", "solution.pvd"} & {path.name for path in out.iterdir()}


def test_a_stop_keeps_the_finished_steps(tmp_path):
    problem, out = ddopt.load(write_case(tmp_path, TIMED)), tmp_path / "out"

    def interrupt(news):
        if news.startswith("step 3"):
            assert len(series_in(out)) == len(steps_in(out)) == 3  # they are written already
            raise KeyboardInterrupt

    result = ddopt.solve(problem, out=out, progress=interrupt, check=False)
    assert (result.status, result.time) == ("interrupted", 1)
    assert summary_in(out)["status"] == "interrupted"
    assert len(series_in(out)) == len(steps_in(out)) == 3
    assert ddopt.solve(problem, time_limit=1e-9, check=False).status == "time_limit"


def test_a_value_that_fails_later_names_its_time_and_the_folder_serves_again(tmp_path, capsys):
    case = write_case(tmp_path, TIMED.replace("storage", 'source = "log(1.2 - t)"\nstorage'))
    assert main(["solve", str(case), "--out", str(tmp_path / "out")]) == 2
    assert "at t = 1.5: equation.source: is nan" in capsys.readouterr().err
    assert len(series_in(tmp_path / "out")) == 3
    write_case(tmp_path, TIMED)
    assert main(["solve", str(case), "--out", str(tmp_path / "out")]) == 0


def test_compare_and_sweep_run_in_time(tmp_path):
    case = write_case(tmp_path, TIMED)
    comparison = ddopt.compare(ddopt.load(case), [1.0])
    assert [len(result.series["time"]) for result in comparison] == [5, 5, 5]
    assert {"stored-energy", "head-at-mid"} <= set(comparison.figures())
    lines = comparison.plot("stored-energy").lines
    assert np.array_equal(lines[-1].get_ydata(), comparison.hard.series["stored_energy"])
    ddopt.sweep(case, vary={"n": [4]}, out=tmp_path / "sweep").save(
        tmp_path / "sweep", report=False
    )
    assert float(rows_in(tmp_path / "sweep")[0]["probes.=mid"]) == pytest.approx(
        comparison.hard.probes["=mid"]
    )


def test_what_does_not_combine_with_time_is_refused_by_name(tmp_path, capsys):
    case = write_case(tmp_path, TIMED)
    with pytest.raises(ddopt.InputError, match=r"discrete_system.*\[time\]"):
        ddopt.discrete_system(ddopt.load(case))
    assert main(["bench", str(case), "--out", str(tmp_path / "bench")]) == 2
    assert capsys.readouterr().err.count("combine with [time]") == 1


def test_steady_case_may_have_a_parameter_named_t(tmp_path):
    text = "[parameters]\nt = 8\n" + DARCY + '[equation]\nsource = "t"'
    result = ddopt.solve(ddopt.load(write_case(tmp_path, text)))
    assert result.budget["source"] == pytest.approx(8)
    assert (result.time, result.series) == (None, {})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TIMED.replace("storage = 4", "storage = -4"), "equation.storage: is -4"),
        (DARCY + "[equation]\nstorage = -4", "equation.storage: is -4"),
        (STORING + "source = 'sin(t)'", "unknown name 't'. The time t needs [time]"),
        (TIMED.replace("storage = 4", "storage = '1 + t'"), "may not depend on t"),
        (TIMED.replace("conductivity = 1", "conductivity = '1 + t'"), "may not depend on t"),
        (TIMED.replace("n = 4", "n = 4\nt = 1"), "parameters.t: is the time"),
        (TIMED.replace("n = 4", "n = 1e9"), "limit of 100,000"),
        (TIMED.replace("n = 4", "n = 0"), "time.steps"),
        (TIMED.replace("end = 2", "end = -2"), "time.end"),
        (TIMED + "[[observed]]\nfile = 'heads.csv'\nerror = 1", 'columns = { t = "its heading" }'),
        (TIMED + "times = [1]", "not both"),
        (TIMED + "growth = 1e-30", "time.growth"),
        (STORING + "[time]\nend = 1", "`end` and `steps`"),
        (STORING + "[time]\ntimes = [0.1, 0.3, 0.3]", "do not rise: 0.3 follows 0.3"),
        (STORING + "[time]\ntimes = [-1, 1]", "do not rise"),
        (STORING + "[time]\ntimes = []", "time.times"),
    ],
    ids=lambda value: value[-24:],
)
def test_bad_input_exits_2_with_its_cause(tmp_path, capsys, text, cause):
    (tmp_path / "heads.csv").write_text("x,y,head\n0.5,0.5,0.4\n")
    assert main(["solve", str(write_case(tmp_path, text)), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
