import ast
import subprocess
import sys

import pytest
from support import EXAMPLES, ROOT

import ddopt

LAYERS = [
    "version", "limits", "arrays", "errors", "notes", "checked",
    "fitting", "nlp", "core", "mesh", "problem", "data",
    "discretization", "algebra", "interior", "program", "verification", "formulations", "readings",
    "result", "series", "solving", "modelling", "io", "studies", "report", "api", "cli",
]  # fmt: skip


# Results and studies save and draw themselves. They import what does that only when asked.
ON_DEMAND = {"result": ("ddopt.io.results", "ddopt.report."), "studies": ("ddopt.report.",)}


def imports(path):
    on_demand = ON_DEMAND.get(path.relative_to(ROOT / "ddopt").parts[0].removesuffix(".py"), ())
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            if not (node.col_offset and node.module.startswith(on_demand)):
                yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def modules(layer):
    found = [*(ROOT / "ddopt").glob(f"{layer}.py"), *(ROOT / "ddopt" / layer).rglob("*.py")]
    assert found
    return {name for path in found for name in imports(path)}


@pytest.mark.parametrize("layer", LAYERS)
def test_dependencies_point_one_way(layer):
    used = {name.split(".")[1] for name in modules(layer) if name.startswith("ddopt.")}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_checks_use_no_solver_and_only_discretization_knows_elements():
    packages = {layer: {name.split(".")[0] for name in modules(layer)} for layer in LAYERS}
    assert not {"pyomo", "cyipopt"} & (packages["verification"] | packages["algebra"])
    assert [layer for layer in LAYERS if "skfem" in packages[layer]] == ["discretization"]


def test_every_exported_name_resolves():
    for name in set(ddopt.__all__) - {"__version__"}:
        assert getattr(ddopt, name).__name__ == name
    assert not hasattr(ddopt, "no_such_name")


@pytest.mark.parametrize("module", ["ddopt.cli.main", "ddopt.cli.commands"])
def test_command_line_imports_nothing_heavy_before_a_command_runs(module):
    code = f"import sys, {module}; print({{'numpy', 'scipy', 'cyipopt'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_solve_command_leaves_the_slow_parts_of_scipy_unloaded(tmp_path):
    code = (
        "import sys; from ddopt.cli.main import main; status = main();"
        "print(status, {'cyipopt', 'scipy.optimize', 'scipy.stats'} & set(sys.modules))"
    )
    command = ["solve", EXAMPLES / "paper", "--set=n=16", "--out", tmp_path / "out"]
    said = subprocess.check_output([sys.executable, "-c", code, *command], text=True)
    assert said.splitlines()[-1] == "0 {'cyipopt'}"
