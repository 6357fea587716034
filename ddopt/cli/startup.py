"""Make the process quick. The command owns its process, so only it may do this, not the library."""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib
import os
import sys


def prepare_process() -> None:
    # The factorizations work on small dense blocks, where BLAS threads only wait for each other.
    if not {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"} & set(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Imports and models make objects by the million, and little garbage.
    gc.set_threshold(2_000_000, 2, 10)
    atexit.register(gc.freeze)  # the system frees a model faster than the collector's last pass
    if "scipy" not in sys.modules:
        _import_cyipopt_without_scipy()
        _import_scipy_unwatched()


def _import_cyipopt_without_scipy() -> None:
    """Where it finds SciPy, cyipopt loads scipy.optimize, for an interface that goes unused."""
    sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        with contextlib.suppress(ImportError):  # the code that needs cyipopt will report it
            importlib.import_module("cyipopt")
    finally:
        del sys.modules["scipy"]


def _import_scipy_unwatched() -> None:
    """Pyomo watches for SciPy's import and then loads scipy.stats, which takes longer than solving
    the paper's example. Unwatched, Pyomo loads it if and when it needs it.
    """
    finders = list(sys.meta_path)
    sys.meta_path[:] = [f for f in finders if type(f).__name__ != "DeferredImportCallbackFinder"]
    try:
        importlib.import_module("scipy")
    finally:
        sys.meta_path[:] = finders
