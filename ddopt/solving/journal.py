"""The record of a solve: its stages and its clock."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ddopt.result import Stage

_log = logging.getLogger("ddopt")


class StoppedError(Exception):
    """A limit was reached, or the user pressed Ctrl-C. `status` says which."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


@dataclass
class Journal:
    """`progress` gets a line of text whenever there is news, and at every iteration."""

    time_limit: float | None = None
    progress: Callable[[str], None] | None = None
    started: float = field(default_factory=time.monotonic)
    stages: list[Stage] = field(default_factory=list)
    interrupted: bool = False

    @property
    def deadline(self) -> float:
        return self.started + (self.time_limit or math.inf)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def tell(self, news: str) -> None:
        if self.progress:
            self.progress(news)

    def record(self, stage: Stage) -> None:
        self.stages.append(stage)
        _log.info(
            "%s on %d points: %s after %s iterations, %.2f s, %s",
            *(stage.program, stage.points, stage.termination, stage.iterations, stage.seconds),
            "verified" if stage.verified else "not verified",
        )

    def check_clock(self) -> None:
        if self.interrupted:
            raise StoppedError("interrupted")
        if time.monotonic() > self.deadline:
            raise StoppedError("time_limit")
