"""The processor time of the programs that this process runs, such as a solver's executable."""

from __future__ import annotations

import sys


def program_seconds() -> float:
    """The sum over all that have ended. Windows does not count it, and there it stays 0."""
    if sys.platform == "win32":
        return 0.0
    import resource

    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime
