"""Problems that several test files use."""

import csv
import json
import runpy
import types
from dataclasses import replace
from pathlib import Path

import numpy as np

import ddopt
from ddopt.studies.suites import Instance

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
PAPER = EXAMPLES / "paper" / "case.toml"
ELEMENTS = [(2, 0), (2, 1), (2, 2), (3, 0), (3, 1)]  # dimension, degree

SLAB = """
[mesh]
rectangle = { size = [1, 1], cells = [2, 2] }
[boundary]
left = { head = 1 }
right = { head = 0 }
[data]
"""


def paper(n=16, tau=0.5):
    return ddopt.load(PAPER, n=n, tau=tau)


def noisy(size=6, noise=2.0, **more):
    return Instance(size, noise, **more).problem()


def grid(dim, n):
    return (ddopt.rectangle if dim == 2 else ddopt.box)([1] * dim, [n] * dim)


def slab(data, mesh=None, drop=1.0, **more):
    sides = {"left": ddopt.Head(drop), "right": ddopt.Head(0)}
    return ddopt.Problem(mesh or grid(2, 4), data, sides, **more)


def closed(mesh, data, **more):
    return ddopt.Problem(mesh, data, dict.fromkeys(mesh.boundaries, ddopt.Head(0)), **more)


def without_multiplier(flux_noise=1.0, n=6):
    """With ζ = 1, no source and zero heads, ∫e·s = ∫u², so only u = 0 is admissible."""
    mesh = grid(2, n)
    e, s = np.random.default_rng(0).standard_normal((2, len(mesh.cells), 2))
    return closed(mesh, ddopt.Field(e, flux_noise * s, 1.0), reaction=1.0)


def with_spot(dim, n, degree=0, noise=2.5, **more):
    """Uniform flow, but for one spot where the data run strongly uphill."""
    mesh = grid(2, n) if dim == 2 else ddopt.box([n / 3, 2 / 3, 2 / 3], [n, 2, 2])
    problem = slab(ddopt.Darcy(1.0), mesh, drop=np.ptp(mesh.nodes[:, 0]), degree=degree, **more)
    flow = ddopt.solve(problem, ddopt.Unconstrained())
    inside = np.linalg.norm(flow.positions - 0.45, axis=1, keepdims=True) < 0.17
    in_e, in_s = noise * inside * np.random.default_rng(1).standard_normal((2, *flow.e.shape))
    return replace(problem, data=ddopt.Field(flow.e + in_e, flow.s + in_s, 1.0))


def write_case(folder, text):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder / "case.toml"


def summary_in(folder):
    def refuse(name):
        raise AssertionError(f"{name} is not strict JSON")

    return json.loads((Path(folder) / "summary.json").read_text(), parse_constant=refuse)


def rows_in(folder):
    with (Path(folder) / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def script(path):
    """The names that a script of the project defines."""
    return types.SimpleNamespace(**runpy.run_path(str(ROOT / path)))
