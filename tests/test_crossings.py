"""Every two features meet in some small problem, whose answer must not depend on how it is put."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import ddopt

SWITCHES = ["thickness", "well", "river", "regions", "observed", "time", "conservative"]
CHOICES = {
    "dim": [2, 3],
    "degree": [0, 1, 2],
    "data": ["field", "darcy", "points", "table"],
    "law": ["unconstrained", "hard", "penalty", "smoothed", "complementarity"],
    "entry": ["solve", "compare", "model"],
} | {name: [False, True] for name in SWITCHES}
REFUSED = [
    {("dim", 3), ("degree", 2)},  # docs/case-file.md
    {("degree", 1), ("conservative", True)},  # docs/pairs.md
    {("degree", 2), ("conservative", True)},
    {("entry", "model"), ("time", True)},  # docs/time.md
    {("entry", "model"), ("law", "complementarity")},  # docs/modelling.md
]


def choose_cases(seed):
    """From a sample of the allowed combinations, keep taking the one with the most new pairs."""
    options = [[(name, value) for value in values] for name, values in CHOICES.items()]
    allowed = [c for c in itertools.product(*options) if not any(r <= set(c) for r in REFUSED)]
    order = np.random.default_rng(seed).permutation(len(allowed))[:1000]
    new = {allowed[i]: set(itertools.combinations(allowed[i], 2)) for i in order}
    cases = []
    while any(new.values()):
        best = max(new, key=lambda case: len(new[case]))
        cases.append(dict(best))
        met = new.pop(best)
        for pairs in new.values():
            pairs -= met
    return cases


CASES = choose_cases(seed=2)


@dataclass
class View:
    """A way to put a problem. The numbers multiply its values, and `datum` adds to its heads."""

    length: float = 1.0
    head: float = 1.0
    time: float = 1.0
    thickness: float = 1.0
    datum: float = 0.0
    angle: float = 0.0
    shuffled: bool = False

    def factors(self, dim):
        """Those of a gradient, a flux and a discharge, and the matrix of the turn."""
        flux = self.length / self.time
        axis = np.array([0, 0, 1] if dim == 2 else [2 / 7, 3 / 7, 6 / 7])
        turn = Rotation.from_rotvec(self.angle * axis).as_matrix()[:dim, :dim]
        return self.head / self.length, flux, flux * self.thickness * self.length ** (dim - 1), turn


# All changes at once, to save time. To trace a failure, take them out one by one.
OTHER = View(
    length=30.0, head=0.2, time=4000.0, thickness=12.0, datum=75.0, angle=1.1, shuffled=True
)


def data_set(kind, k, view, dim, cell_order):
    """A medium of conductivity k. Its field runs uphill in a third of the cells."""
    gradient, flux, _, turn = view.factors(dim)
    rng, metric = np.random.default_rng(k), k * flux / gradient
    if kind == "darcy":
        return ddopt.Darcy(metric * (np.eye(dim) + np.outer(turn[:, 0], turn[:, 0]) / 2))
    if kind == "table":
        a = np.linspace(0, 6, 13)
        return ddopt.Table(gradient * a, flux * k * a / (1 + a / 20), metric, fit="surface")
    if kind == "points":
        e = rng.normal(0, 1.5, (16, dim))
        s = rng.normal(-k * e, 0.05)
    else:
        e = rng.normal(-np.eye(dim)[0], 0.2, (len(cell_order), dim))[cell_order]
        s = k * e * np.where(cell_order % 3, -1, 0.8)[:, None]
    make = ddopt.Points if kind == "points" else ddopt.Field
    return make(gradient * e @ turn.T, flux * s @ turn.T, metric)


def problem_of(case, view):
    dim, rng = case["dim"], np.random.default_rng(0)
    _, flux, discharge, turn = view.factors(dim)
    counts = [1 if case["degree"] == 4 - dim else 2, 4 - dim, 1][:dim]  # fewer at the top degree
    grid = (ddopt.rectangle if dim == 2 else ddopt.box)([1] * dim, counts)

    def placed(points):
        return view.length * np.array(points)[..., :dim] @ turn.T

    def sloping(level, rise):
        """Linear in what is y before the turn."""
        along = rise * turn[:, 1] / view.length
        return " + ".join([str(level), *(f"({a})*{x}" for a, x in zip(along, "xyz", strict=False))])

    order = rng.permutation if view.shuffled else np.arange
    node_order, cell_order = order(len(grid.nodes)), order(len(grid.cells))
    number = np.argsort(node_order)
    groups = {name: number[facets] for name, facets in grid.boundaries.items()}
    regions = {"lens": np.flatnonzero(cell_order < len(cell_order) / 2)}
    mesh = ddopt.Mesh(
        placed(grid.nodes[node_order]), number[grid.cells[cell_order]], groups, regions
    )
    sides = {"left": ddopt.Head(sloping(view.datum + view.head, view.head / 5))}
    sides |= {"right": ddopt.Head(view.datum), "top": ddopt.Flux(flux / 20)}
    more = {"source": flux / view.length / 10, "degree": case["degree"]}
    more["conservative"] = case["conservative"]
    more["thickness"] = sloping(view.thickness, view.thickness * case["thickness"])
    if case["well"]:
        more["wells"] = {"pump": ddopt.Well(placed([0.58, 0.31, 0.44]).tolist(), -discharge / 8)}
    if case["river"]:
        sides["right"] = ddopt.River(sloping(view.datum, -view.head / 10), 4 * flux / view.head)
    if case["regions"]:
        more["regions"] = {"lens": data_set("field", 2, view, dim, cell_order)}
    if case["time"]:
        more["time"] = ddopt.Time(view.time, 2, growth=2, initial=view.datum + view.head / 2)
        more["storage"] = 0.3 / view.head
    if case["observed"]:
        places = placed([[0.27, 0.62, 0.35], [0.71, 0.23, 0.56], [0.44, 0.81, 0.72]])
        heads = view.datum + view.head * np.array([0.95, 0.2, 0.7])
        when = view.time * np.array([0.5, 0.9, 1.0]) if case["time"] else None
        # The default radius follows the mesh's bounding box, which a turn changes.
        spread = {"error": view.head / 20, "radius": view.length / 10}
        more["observed"] = [ddopt.Observed(places, head=heads, time=when, **spread)]
    return ddopt.Problem(mesh, data_set(case["data"], 1, view, dim, cell_order), sides, **more)


def answer(case, view):
    """The results of a case, converted back from the view. Its water budget must close."""
    gradient, flux, discharge, turn = view.factors(case["dim"])
    problem = problem_of(case, view)
    law = {
        "unconstrained": ddopt.Unconstrained(),
        "hard": ddopt.Hard(),
        "penalty": ddopt.Penalty(0.4),
        "smoothed": ddopt.Smoothed(0.4, gradient * flux / 50),
        "complementarity": ddopt.Complementarity(),
    }[case["law"]]
    if case["entry"] == "compare":
        others = [] if case["law"] in ("unconstrained", "hard") else [law]
        (result,) = ddopt.compare(problem, [], formulations=others).of(law.name)
    elif case["entry"] == "model":
        model = ddopt.build(problem, law)
        mean = sum(model.u.values()) / len(model.u)
        model.far_above = pyo.Constraint(expr=mean <= view.datum + 10 * view.head)
        result = ddopt.solve(model)
    else:
        result = ddopt.solve(problem, law)
    budget = np.array(list(result.budget.values())) / discharge
    assert abs(budget.sum()) < 1e-9 * np.abs(budget).max()
    return {
        "nodes": result.node_positions @ turn / view.length,
        "points": result.positions @ turn / view.length,
        "u": (result.u - view.datum) / view.head,
        "e and s": np.hstack([result.e @ turn / gradient, result.s @ turn / flux]),
        "outflows": result.facet_flux / discharge if result.conservative else None,
        "objective": result.objective / (discharge * view.head),
        "budget": budget,
    }


def test_only_the_refused_pairs_are_left_out():
    for first, second in itertools.combinations(CHOICES, 2):
        met = {(case[first], case[second]) for case in CASES}
        for a, b in itertools.product(CHOICES[first], CHOICES[second]):
            assert ((a, b) in met) != ({(first, a), (second, b)} in REFUSED)


def name_of(case):
    return "-".join(key if key in SWITCHES else str(v) for key, v in case.items() if v is not False)


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_answer_follows_the_units_the_frame_and_the_numbering(case):
    expected, found = answer(case, View()), answer(case, OTHER)
    fields = [("nodes", "u"), ("points", "e and s")]
    if case["conservative"]:
        fields.append(("points", "outflows"))
    for places, field in fields:
        _, same = KDTree(found[places]).query(expected[places])
        assert found[field][same] == pytest.approx(expected[field], abs=1e-6)
    assert found["objective"] == pytest.approx(expected["objective"], rel=1e-7, abs=1e-10)
    assert found["budget"] == pytest.approx(expected["budget"], abs=1e-6)
