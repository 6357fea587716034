"""Known laws s(e), noisy rows drawn from them, and their classical solutions by Newton's method."""

from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import ddopt

COS, SIN = np.cos(np.pi / 6), np.sin(np.pi / 6)
TURN = np.array([[COS, -SIN], [SIN, COS]])
TURN_3D = np.array([[COS, -SIN, 0], [SIN, COS, 0], [0, 0, 1]]) @ np.array(
    [[1, 0, 0], [0, COS, -SIN], [0, SIN, COS]]
)


def isotropic(magnitude):
    def law(e):
        size = np.maximum(np.linalg.norm(e, axis=1, keepdims=True), 1e-12)
        return -magnitude(size) * e / size

    law.isotropic = True
    return law


def along_axes(turn, *parts):
    def law(e):
        return -np.column_stack([f(x) for f, x in zip(parts, (e @ turn).T, strict=True)]) @ turn.T

    return law


def threshold(a):
    return 0.02 * a + 2 * np.maximum(a - 1.2, 0)


def stiffening(a):
    return 0.3 * a + 0.7 * a**3


def saturating(a):
    return 0.1 * a + 0.6 * np.tanh(3 * a)


# Each law with its dimension.
LAWS = {
    "linear": (2, lambda e: -e),
    "anisotropic": (2, along_axes(TURN, lambda a: a * 10**0.5, lambda b: b / 10**0.5)),
    "Forchheimer": (2, isotropic(lambda a: np.sqrt(0.25 + 4 * a) - 0.5)),
    "threshold": (2, isotropic(threshold)),
    "mixed": (2, along_axes(TURN, stiffening, saturating)),
    "mixed, 3D": (3, along_axes(TURN_3D, stiffening, saturating, lambda c: 0.5 * c)),
}

# Laws that serve only to count warnings. Choose no threshold by them, or that count means nothing.
HELD_OUT_LAWS = {
    "Izbash": (2, isotropic(lambda a: a**0.65)),
    "Swartzendruber": (2, isotropic(lambda a: 1.05 * a - 0.8 * (1 - np.exp(-a / 0.8)))),
    "two slopes": (2, isotropic(lambda a: np.minimum(2 * a, 1.05 + 0.5 * a))),
    "fractured": (2, along_axes(TURN.T, lambda a: 3 * np.arcsinh(2 * a), lambda b: 0.8 * b)),
    "logarithmic, 3D": (3, isotropic(lambda a: np.log1p(2 * a))),
    "bedded, 3D": (
        3,
        along_axes(TURN_3D.T, lambda a: 2 * a, lambda b: b + 0.3 * b * abs(b), lambda c: 0.4 * c),
    ),
}


def problem(data, dim=2, cells=None):
    """The unit square or cube, with an uneven head on the left and a source of both signs."""
    cells = cells or {2: 20, 3: 6}[dim]
    mesh = (ddopt.rectangle if dim == 2 else ddopt.box)([1] * dim, [cells] * dim)
    left = "1 + 0.4*cos(pi*y)" + (" + 0.3*cos(pi*z)" if dim == 3 else "")
    sides = {"left": ddopt.Head(left), "right": ddopt.Head(0)}
    return ddopt.Problem(mesh, data, sides, source="5*sin(pi*x)*sin(2*pi*y)")


def rows(law, truth, count, *, noise=0.0, outliers=0.0, seed=0):
    """Gradients uniform in a ball 15% wider than the truth needs, and their fluxes.

    The noise is a share of each column's root mean square. An outlier's flux is noise of twice
    that size.
    """
    random, dim = np.random.default_rng(seed), truth[0].shape[1]
    radius = 1.15 * np.linalg.norm(truth[0], axis=1).max()
    e = random.standard_normal((count, dim))
    e *= radius * random.random((count, 1)) ** (1 / dim) / np.linalg.norm(e, axis=1, keepdims=True)
    exact = np.array([e, law(e)])
    sizes = np.sqrt(np.mean(exact**2, axis=1, keepdims=True))
    e, s = exact + noise * sizes * random.standard_normal(exact.shape)
    wild = round(outliers * count)
    s[:wild] = 2 * sizes[1] * random.standard_normal((wild, dim))
    return e, s


def laboratory_rows(law, truth, count, *, spans, noise=0.02, second=(0, 1), seed=0):
    """Gradients in random directions, and their fluxes, with noise in proportion to each reading.

    The gradients' sizes are uniform within `spans`, as shares of the largest that the truth needs.
    `second` is the share of the rows that are of another material, and the factor on their flux.
    """
    random, dim = np.random.default_rng(seed), truth[0].shape[1]
    low, high = np.transpose(spans)[:, np.arange(count) % len(spans)]
    sizes = np.linalg.norm(truth[0], axis=1).max() * random.uniform(low, high)
    e = random.standard_normal((count, dim))
    e *= (sizes / np.linalg.norm(e, axis=1))[:, None]
    exact = np.array([e, law(e) * np.where(random.random((count, 1)) < second[0], second[1], 1)])
    spread = noise * np.linalg.norm(exact, axis=2, keepdims=True)
    e, s = exact + spread * random.standard_normal(exact.shape)
    return e, s


def classical(law, system):
    """The (e, s) that balances with s = law(e), from the linear law's. None if none is found."""
    gradient, free, count = system.gradient, system.balanced, len(system.weights)
    dim = gradient.shape[0] // count
    weighted = gradient.T @ sp.diags_array(np.repeat(system.weights, dim))

    def imbalance(law, u):
        return (-weighted @ law((gradient @ u).reshape(-1, dim)).ravel() - system.load)[free]

    def newton_step(law, u):
        e, step = (gradient @ u).reshape(-1, dim), np.zeros(len(u))
        slopes = np.stack([(law(e - h) - law(e + h)) / 2e-6 for h in 1e-6 * np.eye(dim)], axis=2)
        blocks = sp.bsr_array((slopes, np.arange(count), np.arange(count + 1)))
        step[free] = spsolve(
            (weighted @ blocks @ gradient).tocsr()[free][:, free], -imbalance(law, u)
        )
        return step

    u = system.heads + newton_step(np.negative, system.heads)
    for _ in range(200):
        before = np.linalg.norm(imbalance(law, u))
        if before < 1e-10:
            e = (gradient @ u).reshape(-1, dim)
            return e, law(e)
        step = newton_step(law, u)
        for _ in range(20):
            if np.linalg.norm(imbalance(law, u + step)) < before:
                break
            step /= 2
        u = u + step
    return None


def polynomial_law(e, s, degree=3):
    """The least-squares polynomial s(e)."""
    axes = range(e.shape[1])
    terms = [t for n in range(degree + 1) for t in combinations_with_replacement(axes, n)]

    def monomials(e):
        return np.column_stack([e[:, list(term)].prod(axis=1) for term in terms])

    coefficients = np.linalg.lstsq(monomials(e), s)[0]
    return lambda e: monomials(e) @ coefficients


def error(state, truth, weights):
    """The relative error of (e, s) in the energy norm, for the truth's ratio of |s| to |e|."""
    return float(
        np.sqrt(
            np.mean(
                [
                    weights
                    @ np.sum((found - true) ** 2, axis=1)
                    / (weights @ np.sum(true**2, axis=1))
                    for found, true in zip(state, truth, strict=True)
                ]
            )
        )
    )
