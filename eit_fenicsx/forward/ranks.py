"""`on_root` and `root_only` for users' scripts, in which every other name loads on first use."""

# PETSc starts on all ranks together, so a task on rank 0 that was first to load it would hang.
import eit_fenicsx.forward.system  # noqa: F401
from eit_fenicsx.parallel import on_root, root_only

__all__ = ["on_root", "root_only"]
