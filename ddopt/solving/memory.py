"""Keep a large Pyomo model and the large factorizations from holding memory at the same time.

On noisy data each takes about half of a solve's memory, and neither is needed while the other is.
"""

from __future__ import annotations

import ctypes
import gc
import sys

from ddopt.program import Program

# A model with this many heads takes some 300 MB, which is worth a twentieth of the time to save.
_LARGE_MODEL_NODES = 150_000


def has_large_model(program: Program) -> bool:
    return len(program.equations.heads) > _LARGE_MODEL_NODES


def return_unused_memory() -> None:
    """Free the models that are done with, and have glibc hand back the gaps in its heap.

    Python's objects, NumPy's arrays and the factors each have an allocator, and none of them can
    use what another has kept.
    """
    gc.collect()  # a model refers to itself, so only the collector frees it
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    if trim:
        trim(0)
