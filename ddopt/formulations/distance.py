"""The squared distance in Pyomo: d² = ½ Σ w (Δe·SΔe + r·Cr), with r = Δs + TΔe.

Δe and Δs are measured from the data's centre c, and S, T and C are the matrices of `Form`.
Observations add a misfit, and a presolve adds a quadratic in u. Squares are not multiplied out,
which would lose digits. Vectors are flat lists with the index point · dim + axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.core.expr import (
    LinearExpression,
    NPV_NegationExpression,
    ProductExpression,
    SumExpression,
)

from ddopt.arrays import Floats, Ints
from ddopt.core.distance import Distance, Quadratic
from ddopt.core.forms import Form
from ddopt.core.misfit import Misfit
from ddopt.formulations.arrays import members, multiply, read, store

# The mutable parameters that hold the centre c, and the matrices S, T and C.
CENTRE = ("data_e", "data_s")
FORM = ("form_gradient", "form_slope", "form_flux")


def add_distance(model: Any, distance: Distance, weights: Floats) -> DistanceTerms:
    """Add the expression `distance_squared`, and return the terms that it is made of."""
    terms, coupling = DistanceTerms(model, distance), distance.of_material.coupling
    coupled = _coupling_terms(model, coupling) if coupling else []
    model.distance_squared = pyo.Expression(expr=SumExpression(terms.squares(weights) + coupled))
    return terms


class DistanceTerms:
    """The expressions Δe and r, from which d² and its derivatives are made.

    They use the model's data parameters where it has them, and numbers otherwise.
    """

    def __init__(self, model: Any, distance: Distance) -> None:
        self._observed = _MisfitTerms(model, distance.misfit) if distance.misfit else None
        distance = distance.of_material
        self._gradient, self._slope, self._flux = (
            _BlockDiagonal.of(matrices, model.component(name))
            for name, matrices in zip(FORM, distance.form.parts, strict=False)
        )
        self._delta_e = _subtract(model.e, distance.centre_e, model.component("data_e"))
        delta_s = _subtract(model.s, distance.centre_s, model.component("data_s"))
        self._residual = self._slope.times(self._delta_e, plus=delta_s)

    def squares(self, weights: Floats) -> list[Any]:
        """The terms of ½ Σ w (Δe·SΔe + r·Cr), and those of the misfit."""
        by_entry = np.repeat(weights, len(self._delta_e) // len(weights))
        squares = self._gradient.square(self._delta_e, by_entry)
        observed = self._observed.squares() if self._observed else []
        return squares + self._flux.square(self._residual, by_entry) + observed

    def derivatives(self) -> tuple[list[Any], list[Any]]:
        """SΔe + TᵀCr in e and Cr in s, per unit weight, with those of the misfit added."""
        zeros = [0.0] * len(self._delta_e)
        d_ds = self._flux.times(self._residual, plus=zeros)
        d_de = self._gradient.times(self._delta_e, plus=zeros)
        d_de = self._slope.transposed().times(d_ds, plus=d_de)
        return self._observed.add_derivatives(d_de, d_ds) if self._observed else (d_de, d_ds)


class _MisfitTerms:
    """The observations' part of d²: ½ Σ a (Au − h)² + ½ Σ b (z − y)², in the symbols of `Misfit`.

    It is kept apart from the material's terms, so that a model's data parameters hold the
    material's data alone.
    """

    def __init__(self, model: Any, misfit: Misfit) -> None:
        self._misfit, self._dim = misfit, len(model.axes)
        means = multiply(misfit.means, members(model.u))
        head_residuals = [mean - h for mean, h in zip(means, misfit.heads.tolist(), strict=True)]
        fields, axes = divmod(misfit.components, self._dim)
        self._places = list(
            zip(fields.tolist(), misfit.points.tolist(), axes.tolist(), strict=True)
        )
        self._value_residuals = [
            (model.e, model.s)[field][point, axis] - y
            for (field, point, axis), y in zip(self._places, misfit.values.tolist(), strict=True)
        ]
        self._residuals = head_residuals + self._value_residuals

    def squares(self) -> list[Any]:
        weights = self._misfit.head_weights.tolist() + self._misfit.value_weights.tolist()
        return [
            ProductExpression((weight / 2, ProductExpression((residual, residual))))
            for weight, residual in zip(weights, self._residuals, strict=True)
        ]

    def add_derivatives(self, d_de: list[Any], d_ds: list[Any]) -> tuple[list[Any], list[Any]]:
        """The given derivatives in e and in s, plus b (z − y) / w for each observed z."""
        found = list(d_de), list(d_ds)
        weights = (self._misfit.value_weights / self._misfit.volumes).tolist()
        for (field, point, axis), weight, residual in zip(
            self._places, weights, self._value_residuals, strict=True
        ):
            index = point * self._dim + axis
            found[field][index] = found[field][index] + weight * residual
        return found


@dataclass(frozen=True, eq=False)
class _BlockDiagonal:
    """A matrix for each point, as the entries of one block diagonal matrix."""

    rows: Ints
    columns: Ints
    entries: list[Any]

    @staticmethod
    def of(matrices: Floats, parameter: Any) -> _BlockDiagonal:
        """The nonzero entries of `matrices`, or all members of the parameter that holds them."""
        dim = matrices.shape[1]
        p, i, j = np.nonzero(matrices if parameter is None else np.ones(matrices.shape))
        entries = matrices[p, i, j].tolist() if parameter is None else members(parameter)
        return _BlockDiagonal(p * dim + i, p * dim + j, entries)

    def transposed(self) -> _BlockDiagonal:
        return _BlockDiagonal(self.columns, self.rows, self.entries)

    def times(self, vector: Sequence[Any], plus: Sequence[Any]) -> list[Any]:
        """A · vector + plus"""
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


def _subtract(field: Any, values: Floats, parameter: Any) -> list[Any]:
    """Each member of an indexed variable or expression, minus its value or parameter."""
    if parameter is None:
        shifts = (-values).ravel().tolist()
    else:
        shifts = [NPV_NegationExpression((entry,)) for entry in members(parameter)]
    pairs = zip(members(field), shifts, strict=True)
    if field.ctype is pyo.Var:
        return [LinearExpression([variable, shift]) for variable, shift in pairs]
    return [expression + shift for expression, shift in pairs]


def _coupling_terms(model: Any, coupling: Quadratic) -> list[Any]:
    """The terms of ½ u·Hu + g·u + c, as Σ uᵢ (Lu + g)ᵢ + c with L + Lᵀ = H and L triangular."""
    u, hessian = members(model.u), coupling.hessian
    triangle = sp.tril(hessian, -1) + sp.diags_array(hessian.diagonal() / 2)
    by_node = zip(u, multiply(triangle, u, plus=coupling.linear), strict=True)
    terms = [ProductExpression((head, factor)) for head, factor in by_node if factor.nargs()]
    return [*terms, coupling.constant]


def add_parameters(model: Any, distance: Distance, names: Sequence[str]) -> None:
    """Hold these parts of the distance, from CENTRE and FORM, in mutable parameters."""
    for name, values in _parameter_values(distance).items():
        if name in names:
            index = [model.points] + [model.axes] * (values.ndim - 1)
            # Given a dictionary of values at once, Pyomo would check each index, slowly.
            parameter = pyo.Param(*index, initialize=0.0, within=pyo.Any, mutable=True)
            model.add_component(name, parameter)
            store(parameter, values)


def write_parameters(model: Any, distance: Distance) -> None:
    """Put this distance into those data parameters that the model has."""
    for name, values in _parameter_values(distance).items():
        parameter = model.component(name)
        if parameter is not None:
            store(parameter, values)


def read_parameters(model: Any, built: Distance) -> Distance:
    """The distance that the model holds now, given the one that it was built with."""
    if built.misfit:
        return read_parameters(model, built.of_material).plus(built.misfit)
    arrays = _parameter_values(built)
    for name, values in arrays.items():
        parameter = model.component(name)
        if parameter is not None:
            arrays[name] = read(parameter).reshape(values.shape)
    e, s, gradient, slope, flux = arrays.values()
    form = Form(gradient, slope, flux, built.form.flux_inverse)
    if form.equals(built.form):
        form = built.form
    else:
        form = replace(form, flux_inverse=np.linalg.inv(flux))
    return replace(built, centre_e=e, centre_s=s, form=form)


def _parameter_values(distance: Distance) -> dict[str, Floats]:
    """The material's arrays c, S, T and C, by the name of the parameter that may hold each."""
    material = distance.of_material
    arrays = material.centre_e, material.centre_s, *material.form.parts[:3]
    return dict(zip(CENTRE + FORM, arrays, strict=True))
