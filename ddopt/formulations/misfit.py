"""The observations' part of the squared distance in Pyomo: ½ Σ a (Au − h)² + ½ Σ b (z − y)²."""

from __future__ import annotations

from typing import Any

from pyomo.core.expr import ProductExpression

from ddopt.core.misfit import Misfit
from ddopt.formulations.arrays import multiply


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
