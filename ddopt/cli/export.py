"""ddopt export"""

from __future__ import annotations

from argparse import Namespace

from ddopt.formulations.names import formulation_named
from ddopt.io.case.load import load
from ddopt.io.export import write_nl
from ddopt.modelling.build import build


def run(arguments: Namespace) -> bool:
    formulation = formulation_named(arguments.formulation, arguments.penalty, arguments.smoothing)
    model = build(load(arguments.case, **dict(arguments.set)), formulation)
    path = arguments.output
    write_nl(model, path, pair_form=arguments.pairs, scaled=arguments.scaled)
    print(f"Wrote {formulation.label} to {path}, with names in {path.stem}.row and {path.stem}.col")
    return True
