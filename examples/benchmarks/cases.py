"""The problems of the speed benchmark, written as case files that every release can read."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import ddopt

HERE = Path(__file__).resolve().parent
PAPER = (HERE.parent / "paper" / "case.toml").read_text(encoding="utf-8").partition("[exact]")[0]
CUBE = (HERE / "cube.toml").read_text(encoding="utf-8")
UNIFORM_FLOW = """
[parameters]
n = 21
[mesh]
box = { size = [1, 1, 1], cells = ["n", "n", "n"] }
[boundary]
left = { head = 1 }
right = { head = 0 }
[data]
kind = "field"
conductivity = 1
gradient = [-1, 0, 0]
flux = [1, 0, 0]
"""


@dataclass(frozen=True)
class Case:
    """If it is `noisy`, unit Gaussian noise is added to every component of its data."""

    text: str
    parameters: dict[str, float]
    noisy: bool = False

    @property
    def flags(self) -> list[str]:
        return [f"--set={name}={value}" for name, value in self.parameters.items()]

    def write(self, folder: Path) -> Path:
        path = folder / "case.toml"
        path.write_text(self.text, encoding="utf-8")
        if self.noisy:
            system = ddopt.discrete_system(ddopt.load(path, **self.parameters))
            clean = np.array([system.data_e, system.data_s])
            e, s = clean + np.random.default_rng(0).standard_normal(clean.shape)
            np.savez(folder / "noisy.npz", e=e, s=s)
            text = self.text.partition("gradient = [")[0] + 'file = "noisy.npz"\n'
            path.write_text(text, encoding="utf-8")
        return path


CASES = {
    "noise": Case(PAPER, {"tau": 0}, noisy=True),
    "noise316": Case(PAPER, {"tau": 0, "n": 316}, noisy=True),
    "noise708": Case(PAPER, {"tau": 0, "n": 708}, noisy=True),
    "noise3d": Case(UNIFORM_FLOW, {"n": 21}, noisy=True),
    "noise3d32": Case(UNIFORM_FLOW, {"n": 32}, noisy=True),
    "tau5": Case(PAPER, {"tau": 5}),
    "tau0.5": Case(PAPER, {}),
    "n316": Case(PAPER, {"n": 316}),
    "n708": Case(PAPER, {"n": 708}),
    "tetrahedra": Case(CUBE, {}),
}
