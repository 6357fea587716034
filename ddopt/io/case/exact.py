"""The [exact] table."""

from __future__ import annotations

from ddopt.io.case.section import Section
from ddopt.problem.coefficient import Vector
from ddopt.problem.exact import Exact


def read_exact(top: Section) -> Exact | None:
    if "exact" not in top:
        return None
    section = top.section("exact").allow("head", "gradient", "flux")
    head = section.scalar("head") if "head" in section else None
    return Exact(head, _vector(section, "gradient"), _vector(section, "flux"))


def _vector(section: Section, key: str) -> Vector | None:
    if key not in section:
        return None
    components = section.items(key, "a list with an entry for each axis")
    return [components.scalar(i) for i in components.entries]
