"""The references and arrays of an XDMF file."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ddopt.errors import InputError
from ddopt.io.files import check_file
from ddopt.io.meshes.contents import DamagedError, check_count
from ddopt.io.meshes.stream import Stream, count_of, parse_numbers
from ddopt.limits import MAX_FILE_BYTES

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_INTEGERS = re.compile(r"(?:-?\d{1,18}+(?!\d)\s*+)*+")

# References to references this many times over go round in a circle.
_DEEPEST = 8


@dataclass(frozen=True, eq=False)
class Document:
    """`top` has the element <Xdmf> as its child, so that absolute paths start from it."""

    top: Element
    folder: Path

    def children(self, parent: Element, tag: str, depth: int = 0) -> list[Element]:
        """With each include and reference replaced by what it points to."""
        if depth > _DEEPEST:
            raise DamagedError("its references go round in a circle")
        found = []
        for element in parent:
            reference = element.get("Reference")
            if element.tag.endswith("include"):
                if element.get("href"):
                    raise InputError("includes another XML file, which is not read. Save it whole.")
                reference = re.sub(r"^xpointer\((.*)\)$", r"\1", element.get("xpointer", ""))
            if reference is None:
                found += [element] if element.tag == tag else []
            else:
                targets = Element("targets")
                targets.extend(
                    self._find((element.text or "") if reference == "XML" else reference)
                )
                found += self.children(targets, tag, depth + 1)
        return found

    def _find(self, path: str) -> list[Element]:
        # FEniCS picks a grid's topology and geometry as *[self::Topology or self::Geometry].
        path, _, choice = path.strip().partition("[self::")
        try:
            found = self.top.findall(f".{path}")
        except (SyntaxError, KeyError, TypeError):
            found = []
        if not (found := [element for element in found if not choice or element.tag in choice]):
            raise DamagedError(f"its reference '{path[:60]}' points to nothing")
        # A loose path also matches later grids, and even the reference itself.
        return list({element.tag: element for element in reversed(found)}.values())

    def arrays(self, parent: Element) -> list[NDArray[Any]]:
        if not (items := self.children(parent, "DataItem")):
            raise DamagedError(f"its <{parent.tag}> lacks <DataItem>")
        return [self._array(item) for item in items]

    def _array(self, item: Element) -> NDArray[Any]:
        if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
            raise InputError(
                f"has a DataItem of the type {kind[:30]}, which is not read."
                " Open the file in ParaView and save it as .vtu."
            )
        shape = [count_of(word) for word in item.get("Dimensions", "").split()]
        number = item.get("NumberType", item.get("DataType", "Float")).lower()
        size = "1" if "char" in number else item.get("Precision", "4")
        if (
            number not in _KINDS
            or size not in ("1248" if number != "float" else "48")
            or len(size) != 1
        ):
            raise DamagedError("a DataItem is of no known type of number")
        form, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if form == "HDF":
            values = self._from_hdf(text)
        elif form == "BINARY":
            check_file(self.folder / text)
            stream = Stream((self.folder / text).read_bytes(), "<>"[item.get("Endian") == "Big"])
            stream.position = count_of(item.get("Seek", "0"))
            values = stream.numbers(math.prod(shape), _KINDS[number] + size)
        elif not {"NumberType", "DataType"} & set(item.attrib) and _INTEGERS.fullmatch(text):
            values = parse_numbers(text.split(), int)  # FEniCSx does not declare its tags' type
        else:
            values = parse_numbers(text.split(), _KINDS[number] + size)
        check_count("numbers in a DataItem", math.prod(shape or values.shape), values.size)
        return values.reshape(shape or values.shape) if values.size else values.ravel()

    def _from_hdf(self, address: str) -> NDArray[Any]:
        import h5py

        name, _, key = address.rpartition(":")
        check_file(file := self.folder / name.replace("\\", "/"))
        try:
            with h5py.File(file, "r") as archive:
                stored = archive[key]
                if stored.dtype.kind in "iuf" and stored.nbytes <= MAX_FILE_BYTES:
                    return np.atleast_1d(stored[()])
        except Exception:  # h5py raises many kinds for a damaged file
            pass
        raise DamagedError(f"{name} holds no readable array '{key[:60]}'")
