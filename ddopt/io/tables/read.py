"""Read the wanted columns of a table in any of its formats."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ddopt.errors import InputError
from ddopt.io.files import check_file
from ddopt.io.tables.binary import read_archive, read_workbook
from ddopt.io.tables.headings import Request
from ddopt.io.tables.rows import Columns
from ddopt.io.tables.screen import screen
from ddopt.io.tables.text import read_delimited

_READERS = {".xlsx": read_workbook, ".xlsm": read_workbook, ".npz": read_archive}
_REFUSED = (".xls", ".ods", ".npy", ".mat", ".pkl", ".pickle", ".h5", ".parquet", ".gz", ".zip")


Reader = Callable[[Path, Request], Columns]


def read_columns(path: Path, request: Request, reader: Reader | None = None) -> Columns:
    """The readings of a file. Its suffix chooses the reader, unless one is given."""
    check_file(path)
    suffix = path.suffix.lower()
    if suffix in _REFUSED:
        raise InputError(f"{path}: {suffix} files are not read. Save it as CSV, xlsx or npz.")
    try:
        columns = screen((reader or _READERS.get(suffix, read_delimited))(path, request), request)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    return replace(columns, notes=tuple(f"{path.name}: {note}" for note in columns.notes))
