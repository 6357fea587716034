"""XML, with its faults put in our words."""

from __future__ import annotations

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ddopt.io.meshes.contents import DamagedError
from ddopt.io.meshes.stream import text_of


def parse_xml(data: bytes) -> Element:
    # The bytes are UTF-8 by now, whatever the first line says.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", text_of(data), count=1)
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise DamagedError(f"its XML is broken or cut short in line {error.position[0]}") from None


def child(parent: Element, tag: str) -> Element:
    if (found := parent.find(tag)) is None:
        raise DamagedError(f"its <{parent.tag}> lacks <{tag}>")
    return found
