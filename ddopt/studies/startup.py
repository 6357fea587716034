"""Make a process of ddopt's own quick: the command's or a worker's, and never a user's."""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import gc
import importlib
import os
import sys

_prepared = False


def owns_process() -> bool:
    """Whether no user's code runs in this process, so that it is safe to fork."""
    return _prepared


def prepare_process() -> None:
    global _prepared
    _prepared = True
    # The factorizations work on small dense blocks, where BLAS threads only wait for each other.
    if not {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"} & set(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Imports and models make objects by the million, and little garbage.
    gc.set_threshold(2_000_000, 2, 10)
    atexit.register(gc.freeze)  # the system frees a model faster than the collector's last pass
    _keep_freed_memory()
    if "scipy" not in sys.modules:
        _import_cyipopt_without_scipy()
        import_unwatched("scipy")


def import_unwatched(package: str) -> None:
    """Pyomo watches for some imports, and follows them with scipy.stats or matplotlib.pyplot. That
    takes longer than solving the paper's example. Unwatched, Pyomo loads them if it needs them.
    """
    finders = list(sys.meta_path)
    sys.meta_path[:] = [f for f in finders if type(f).__name__ != "DeferredImportCallbackFinder"]
    try:
        importlib.import_module(package)
    finally:
        sys.meta_path[:] = finders


def _keep_freed_memory() -> None:
    """glibc hands each freed array back to the system, and the next one faults its pages in again.

    That is a tenth of a short solve.
    """
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3  # their numbers in malloc.h
        tune(trim_threshold, 128 << 20)
        tune(mmap_threshold, 32 << 20)


def _import_cyipopt_without_scipy() -> None:
    """Where it finds SciPy, cyipopt loads scipy.optimize, for an interface that goes unused."""
    sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        with contextlib.suppress(ImportError):  # the code that needs cyipopt will report it
            importlib.import_module("cyipopt")
    finally:
        del sys.modules["scipy"]
