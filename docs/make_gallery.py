"""Write gallery.md, and draw its pictures: python docs/make_gallery.py [TEMPLATE ...]

Without names, every template is solved and drawn.
"""

import io
import itertools
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from PIL import Image

import ddopt

DOCS = Path(__file__).resolve().parent
CASES = {case.parent.name: case for case in sorted(DOCS.parent.glob("examples/*/case.toml"))}

# Enough for a colour map, at a third of the file's size in full colour.
COLOURS = 128

INTRODUCTION = """\
# Gallery

Each template is a case with its data, to copy and change. The pictures show the head and the flux
of its hard solution, at the last time if it has several. Streamlines show only the direction.

```sh
ddopt init flow-cell my-case && ddopt solve my-case
```
"""


def section(name):
    """The comment at the top of the case file describes it."""
    lines = CASES[name].read_text(encoding="utf-8").splitlines()
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    text = "\n".join(line.removeprefix("#").strip() for line in comment)
    return f"## {name}\n\n{text}\n\n![Head and flux](images/gallery/{name}.png)\n"


def page():
    return "\n".join([INTRODUCTION, *map(section, CASES)])


def draw(name):
    result = ddopt.solve(ddopt.load(CASES[name]))
    width, height = np.ptp(result.mesh.nodes, axis=0)[:2]
    if width > 2.5 * height:  # a long domain is easier to see with one map above the other
        figure, axes = plt.subplots(2, 1, figsize=(8, 4), layout="compressed")
    else:
        figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="compressed")
    for field, ax in zip("us", axes, strict=True):
        result.plot(field, ax)
        ax.set_title(ax.get_title().removeprefix("hard").lstrip(", "))
    colours = axes[1].collections[0]
    if not isinstance(colours.norm, LogNorm):  # else a uniform flux would show its rounding
        colours.set_clim(vmin=0)
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=100, bbox_inches="tight")
    plt.close(figure)
    picture = Image.open(drawn).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
    picture.save(DOCS / "images" / "gallery" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"There is no template {min(unknown)}. Choose from: {', '.join(CASES)}.")
    for template in sys.argv[1:] or CASES:
        draw(template)
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")
