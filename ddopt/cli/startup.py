"""Make the process quick. The command owns its process, so only it may do this, not the library."""

from __future__ import annotations

import gc
import importlib
import os
import sys


def prepare_process() -> None:
    # The factorizations work on small dense blocks, where BLAS threads only wait for each other.
    if not {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"} & set(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Imports and models make objects by the million, and little garbage.
    gc.set_threshold(200_000, 20, 20)

    # Pyomo watches for SciPy's import and then loads scipy.stats, which takes longer than solving
    # the paper's example. Unwatched, Pyomo loads it if and when it needs it.
    finders = list(sys.meta_path)
    sys.meta_path[:] = [f for f in finders if type(f).__name__ != "DeferredImportCallbackFinder"]
    try:
        importlib.import_module("scipy")
    finally:
        sys.meta_path[:] = finders
