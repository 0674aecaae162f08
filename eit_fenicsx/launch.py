"""What must be settled before MPI and NumPy load."""

import gc
import importlib.util
import os
import sys
import time
from pathlib import Path

THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_LOCAL_SIZES = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"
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


def _count(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _refuse_launcher(rank_variable: str, cause: str) -> None:
    if _count(rank_variable) == 0:
        own = Path(sys.executable).with_name("mpirun")
        advice = (
            own if own.exists() else "the mpirun of the MPI library that DOLFINx was built with"
        )
        print(f"error: mpirun: {cause}. Use {advice}.", file=sys.stderr, flush=True)
    else:
        time.sleep(1)  # the launcher ends all ranks with the first, which might not have spoken
    raise SystemExit(2)


def _uses_mpich_wheel() -> bool:
    from importlib import metadata

    try:
        return bool(metadata.version("mpich"))
    except metadata.PackageNotFoundError:
        return False


def start_mpi() -> None:
    """Start MPI, or exit with one message if the launcher is not its own."""
    if _count("OMPI_COMM_WORLD_SIZE") and _uses_mpich_wheel():
        _refuse_launcher("OMPI_COMM_WORLD_RANK", "it is Open MPI's, but this program uses MPICH")
    # One thread a rank. The dense products here are too small to gain from more.
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if max(map(_count, _LOCAL_SIZES)) > (cores or 1):
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    # PETSc would take over SIGTERM, and answer a scheduler with a crash report.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SystemExit(
            f"error: MPI cannot start: {error}. DOLFINx is installed with this package on Linux "
            "x86_64 only; see docs/install.md for other systems."
        ) from None
    for size, rank in ("PMI_SIZE", "PMI_RANK"), ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"):
        if _count(size) > 1 and MPI.COMM_WORLD.size == 1:
            _refuse_launcher(
                rank,
                f"it started {_count(size)} separate jobs, as it belongs to another MPI library",
            )
