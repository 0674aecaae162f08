"""What must be settled before MPI and NumPy load."""

import gc
import importlib.util
import os
import signal
import sys
import threading

from eit_fenicsx import mpich

THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_USUAL_THRESHOLDS = gc.get_threshold()
_LOADING_THRESHOLD = 1_000_000  # new objects between collections: more than loading makes


def begin_loading() -> None:
    """Collect no garbage until `end_loading`. Loading makes many objects, and nearly all stay."""
    gc.set_threshold(_LOADING_THRESHOLD)


def end_loading() -> None:
    """Collect garbage as usual again, but never look at what has been made so far."""
    if gc.get_threshold()[0] == _LOADING_THRESHOLD:
        gc.freeze()
        gc.set_threshold(*_USUAL_THRESHOLDS)


def defer_numpy_extras() -> None:
    """Let parts of NumPy load only when used. SciPy would load them by copying all its names."""
    import numpy

    for name in "f2py", "testing":
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader and spec.name not in sys.modules:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def keep_signals_from_petsc() -> None:
    """PETSc would answer a scheduler's SIGTERM, or a closed pipe, with a crash report."""
    if "petsc4py.PETSc" not in sys.modules:
        os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    elif threading.current_thread() is threading.main_thread():
        for number in signal.SIGTERM, signal.SIGPIPE:
            if (pythons := signal.getsignal(number)) is not None:
                signal.signal(number, pythons)


def start_mpi() -> None:
    """Start MPI with the command's settings, or exit with one message. Collective."""
    # One thread a rank. The dense products here are too small to gain from more.
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    try:
        importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:
        raise SystemExit(
            f"error: MPI cannot start: {error}. DOLFINx is installed with this package on Linux "
            "x86_64 only; see docs/install.md for other systems."
        ) from None
    mpich.yield_if_crowded()
