"""The example cases that come with the package, which `ddopt init` lists and copies."""

from __future__ import annotations

import os
from pathlib import Path

from ddopt.errors import InputError, suggest
from ddopt.io.writing import staged


def describe_templates() -> dict[str, str]:
    """name -> the first line of its case file."""
    return {
        name: (folder / "case.toml").read_text("utf-8").splitlines()[0].lstrip("# ")
        for name, folder in _folders().items()
    }


def copy_template(name: str, directory: Path) -> Path:
    """Copy a case with its data, and return the case file. No file is ever overwritten."""
    folders = _folders()
    if name not in folders:
        raise InputError(
            f"There is no template '{name}'. {suggest(name, folders)}"
            " A folder comes second: ddopt init TEMPLATE DIR."
        )
    files = [file for file in folders[name].iterdir() if file.is_file()]
    for file in files:
        if os.path.lexists(directory / file.name):
            raise InputError(
                f"{directory / file.name}: exists already. Choose another folder:"
                f" ddopt init {name} DIR."
            )
    with staged(directory, locked=False) as folder:
        for file in files:
            (folder / file.name).write_bytes(file.read_bytes())
    return directory / "case.toml"


def _folders() -> dict[str, Path]:
    """Each template's folder, by its name."""
    package = Path(__file__).resolve().parents[1]
    root = package / "templates"  # where a wheel carries the examples
    if not root.is_dir():
        root = package.parent / "examples"  # in a checkout
    return {case.parent.name: case.parent for case in sorted(root.glob("*/case.toml"))}
