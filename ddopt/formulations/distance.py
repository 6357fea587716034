"""The squared distance in Pyomo: d² = ½ Σ w (Δe·SΔe + r·Cr), with Δ = z − c and r = Δs + TΔe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.core.expr import LinearExpression, ProductExpression, SumExpression

from ddopt.arrays import Floats, Ints
from ddopt.core.distance import Distance, Quadratic
from ddopt.core.forms import Form
from ddopt.core.misfit import Misfit
from ddopt.formulations.arrays import multiply, read

# --- The observations' part of the squared distance in Pyomo: ½ Σ a (Au − h)² + ½ Σ b (z − y)².


class MisfitTerms:
    """They stand beside the material's terms, so a model's data parameters are the material's."""

    def __init__(self, model: Any, misfit: Misfit) -> None:
        self._misfit, self._dim = misfit, len(model.axes)
        means = multiply(misfit.means, list(model.u.values()))
        self._of_heads = [mean - h for mean, h in zip(means, misfit.heads.tolist(), strict=True)]
        fields, axes = divmod(misfit.components, self._dim)
        self._places = list(
            zip(fields.tolist(), misfit.points.tolist(), axes.tolist(), strict=True)
        )
        self._of_values = [
            (model.e, model.s)[field][point, axis] - y
            for (field, point, axis), y in zip(self._places, misfit.values.tolist(), strict=True)
        ]

    def squares(self) -> list[Any]:
        weights = self._misfit.head_weights.tolist() + self._misfit.value_weights.tolist()
        return [
            ProductExpression((weight / 2, ProductExpression((residual, residual))))
            for weight, residual in zip(weights, self._of_heads + self._of_values, strict=True)
        ]

    def added_to(self, in_e: list[Any], in_s: list[Any]) -> tuple[list[Any], list[Any]]:
        """Those derivatives in e and in s, per unit weight, plus its own."""
        found = list(in_e), list(in_s)
        weights = (self._misfit.value_weights / self._misfit.volumes).tolist()
        for (field, point, axis), weight, residual in zip(
            self._places, weights, self._of_values, strict=True
        ):
            row = point * self._dim + axis
            found[field][row] = found[field][row] + weight * residual
        return found


# --- The squared distance in Pyomo: d² = ½ Σ w (Δe·SΔe + r·Cr), with Δ = z − c and r = Δs + TΔe.

# The mutable parameters that hold the centre c, and the matrices S, T and C.
CENTRE = ("data_e", "data_s")
FORM = ("form_gradient", "form_slope", "form_flux")


@dataclass(frozen=True, eq=False)
class _Blocks:
    """A matrix for each point, as the entries of one block diagonal matrix."""

    rows: Ints
    columns: Ints
    entries: list[Any]

    @staticmethod
    def of(matrices: Floats, parameter: Any) -> _Blocks:
        dim = matrices.shape[1]
        p, i, j = np.nonzero(matrices if parameter is None else np.ones(matrices.shape))
        entries = matrices[p, i, j].tolist() if parameter is None else list(parameter.values())
        return _Blocks(p * dim + i, p * dim + j, entries)

    def transposed(self) -> _Blocks:
        return _Blocks(self.columns, self.rows, self.entries)

    def times(self, vector: Sequence[Any], plus: Sequence[Any]) -> list[Any]:
        found = list(plus)
        for i, j, entry in zip(
            self.rows.tolist(), self.columns.tolist(), self.entries, strict=True
        ):
            found[i] = found[i] + entry * vector[j]
        return found

    def square(self, vector: Sequence[Any], weights: Floats) -> list[Any]:
        """The terms of ½ Σ w x·Ax, for a symmetric A and a weight for each row."""
        factors = weights[self.rows] * np.where(self.rows == self.columns, 0.5, 1.0)
        entries = zip(
            self.rows.tolist(), self.columns.tolist(), factors.tolist(), self.entries, strict=True
        )
        return [
            ProductExpression((factor * entry, ProductExpression((vector[i], vector[j]))))
            for i, j, factor, entry in entries
            if i >= j
        ]


class DistanceTerms:
    """The model's Δe and r. They use its data parameters where it has them, and else numbers."""

    def __init__(self, model: Any, distance: Distance) -> None:
        self._observed = MisfitTerms(model, distance.terms[1]) if distance.terms else None
        distance = distance.of_material
        self._gradient, self._slope, self._flux = (
            _Blocks.of(matrices, model.component(name))
            for name, matrices in zip(FORM, distance.form.parts, strict=False)
        )
        self._off_centre = _subtract(model.e, distance.centre_e, model.component("data_e"))
        in_s = _subtract(model.s, distance.centre_s, model.component("data_s"))
        self._off_graph = self._slope.times(self._off_centre, plus=in_s)

    def squares(self, weights: Floats) -> list[Any]:
        by_row = np.repeat(weights, len(self._off_centre) // len(weights))
        in_e = self._gradient.square(self._off_centre, by_row)
        observed = self._observed.squares() if self._observed else []
        return in_e + self._flux.square(self._off_graph, by_row) + observed

    def derivatives(self) -> tuple[list[Any], list[Any]]:
        """In e and in s, per unit weight, with the row point·dim + axis."""
        zeros = [0.0] * len(self._off_centre)
        in_s = self._flux.times(self._off_graph, plus=zeros)
        in_e = self._gradient.times(self._off_centre, plus=zeros)
        in_e = self._slope.transposed().times(in_s, plus=in_e)
        return self._observed.added_to(in_e, in_s) if self._observed else (in_e, in_s)


def add_distance(model: Any, distance: Distance, weights: Floats) -> DistanceTerms:
    terms, coupling = DistanceTerms(model, distance), distance.of_material.coupling
    coupled = _coupling_terms(model, coupling) if coupling else []
    model.distance_squared = pyo.Expression(expr=SumExpression(terms.squares(weights) + coupled))
    return terms


def add_parameters(model: Any, distance: Distance, names: Sequence[str]) -> None:
    """Hold these parts of the distance, from CENTRE and FORM, in mutable parameters."""
    for name, values in _parts(distance).items():
        if name in names:
            index = [model.points] + [model.axes] * (values.ndim - 1)
            entries = dict(zip(np.ndindex(values.shape), values.ravel().tolist(), strict=True))
            model.add_component(name, pyo.Param(*index, initialize=entries, mutable=True))


def write_parameters(model: Any, distance: Distance) -> None:
    for name, values in _parts(distance).items():
        if (parameter := model.component(name)) is not None:
            for entry, value in zip(parameter.values(), values.ravel().tolist(), strict=True):
                entry.set_value(value)


def read_parameters(model: Any, built: Distance) -> Distance:
    """The distance that the model holds now, given the one that it was built with."""
    if built.terms:
        return read_parameters(model, built.of_material).plus(built.terms[1])
    e, s, gradient, slope, flux = (
        values if (held := model.component(name)) is None else read(held).reshape(values.shape)
        for name, values in _parts(built).items()
    )
    form = Form(gradient, slope, flux, built.form.flux_inverse)
    form = (
        built.form if form.equals(built.form) else replace(form, flux_inverse=np.linalg.inv(flux))
    )
    return replace(built, centre_e=e, centre_s=s, form=form)


def _parts(distance: Distance) -> dict[str, Floats]:
    material = distance.of_material
    arrays = material.centre_e, material.centre_s, *material.form.parts[:3]
    return dict(zip(CENTRE + FORM, arrays, strict=True))


def _subtract(field: Any, values: Floats, parameter: Any) -> list[Any]:
    """Each member of an indexed variable or expression, minus its value or parameter."""
    if parameter is not None:
        return [x - c for x, c in zip(field.values(), parameter.values(), strict=True)]
    pairs = zip(field.values(), (-values).ravel().tolist(), strict=True)
    if field.ctype is pyo.Var:
        return [LinearExpression([variable, shift]) for variable, shift in pairs]
    return [expression + shift for expression, shift in pairs]


def _coupling_terms(model: Any, coupling: Quadratic) -> list[Any]:
    u, hessian = list(model.u.values()), coupling.hessian
    triangle = sp.tril(hessian, -1) + sp.diags_array(hessian.diagonal() / 2)
    rows = zip(u, multiply(triangle, u), coupling.linear.tolist(), strict=True)
    terms = [head * (row + slope) for head, row, slope in rows if row.nargs() or slope]
    return [*terms, coupling.constant]
