"""Tune the process of the `ddopt` command, or of a worker, so that short solves are quick.

The settings hold for the whole process: BLAS threads, garbage collection, malloc and imports. So
they are never made where ddopt is a library in a user's program.
"""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import gc
import importlib
import importlib.util
import os
import sys

# Imports and models make objects by the million, and little garbage. So collect rarely.
_GC_THRESHOLDS = (2_000_000, 2, 10)

# Two parameters of glibc's `mallopt`, by their numbers in malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_FREE_BYTES = 128 << 20  # enough for the temporary arrays of a short solve
_LARGEST_HEAP_BLOCK_BYTES = 32 << 20  # the most that glibc allows

_prepared = False


def owns_process() -> bool:
    """Whether no user's code runs in this process, so that it is safe to fork."""
    return _prepared


def prepare_process() -> None:
    """Call this before NumPy is imported, which fixes the number of BLAS threads."""
    global _prepared
    _prepared = True
    # The factorizations work on small dense blocks, where BLAS threads only wait for each other.
    if not {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"} & set(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.set_threshold(*_GC_THRESHOLDS)
    atexit.register(gc.freeze)  # the system frees a model faster than the collector's last pass
    _keep_freed_memory()
    if "scipy" not in sys.modules:
        _import_cyipopt_without_scipy()
        _defer_f2py()
        import_unwatched("scipy")


def import_unwatched(package: str) -> None:
    """Import a package without Pyomo's import hook.

    Pyomo watches for some imports, and follows them with scipy.stats or matplotlib.pyplot. That
    takes longer than solving the paper's example. Unwatched, Pyomo loads them if it needs them.
    """
    finders = list(sys.meta_path)
    sys.meta_path[:] = [f for f in finders if type(f).__name__ != "DeferredImportCallbackFinder"]
    try:
        importlib.import_module(package)
    finally:
        sys.meta_path[:] = finders


def _keep_freed_memory() -> None:
    """Keep glibc from handing each freed array back to the system.

    The next array would fault its pages in again, which takes a tenth of a short solve.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_HEAP_BLOCK_BYTES)


def _import_cyipopt_without_scipy() -> None:
    """Where it finds SciPy, cyipopt loads scipy.optimize, for an interface that goes unused."""
    sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        with contextlib.suppress(ImportError):  # the code that needs cyipopt will report it
            importlib.import_module("cyipopt")
    finally:
        del sys.modules["scipy"]


def _defer_f2py() -> None:
    """Have NumPy's Fortran tools load only when they are used.

    SciPy copies every name of NumPy. That would import them, in a twelfth of the whole start.
    """
    import numpy as np

    spec = None if "numpy.f2py" in sys.modules else importlib.util.find_spec("numpy.f2py")
    if spec and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        np.f2py = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(np.f2py)
