# ADIOS2's pip build never looks for mpi4py, and without it silently drops the Python bindings.
if(NOT TARGET Python::mpi4py)
  add_library(Python::mpi4py INTERFACE IMPORTED GLOBAL)
  set_target_properties(Python::mpi4py PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${MPI4PY_INCLUDE_DIR}"
    INTERFACE_COMPILE_DEFINITIONS MPI4PY_LIMITED_API)
endif()
set(PythonModule_mpi4py_FOUND TRUE)
