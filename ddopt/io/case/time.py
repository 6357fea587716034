"""The [time] table."""

from __future__ import annotations

from ddopt.io.case.coefficients import coefficient
from ddopt.io.case.section import Section
from ddopt.problem.mesh import Mesh
from ddopt.problem.time import Time


def read_time(top: Section, mesh: Mesh) -> Time | None:
    if "time" not in top:
        return None
    section = top.section("time").allow("end", "steps", "times", "growth", "initial", "save_every")
    steady = section.entries.get("initial", "steady") == "steady"
    return Time(
        end=section.number("end") if "end" in section else None,
        steps=section.count("steps") if "steps" in section else None,
        times=section.numbers("times") if "times" in section else None,
        growth=section.number("growth", 1.0),
        initial="steady" if steady else coefficient(section, "initial", mesh),
        save_every=section.count("save_every", 1),
    )
