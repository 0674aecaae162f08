# For macOS and for Linux on ARM, which have no DOLFINx wheel. The steps are in docs/install.md.
# It has not been run on either, only on Linux x86_64.
name: eit-fenicsx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - pip
  # What the wheel and the system provide elsewhere
  - adios2=*=mpi_mpich_*  # added later, it can make conda fall back on an older DOLFINx
  - c-compiler
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=real*
  - petsc4py
  # The dependencies of pyproject.toml
  - python-gmsh>=4.13
  - h5py>=3.11
  - jinja2>=3.1
  - lazy_loader>=0.4
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - numpy>=2.0.1
  - pillow>=10.4
  - psutil>=6
  - pydantic>=2.10
  - python-calamine>=0.4
  - rich>=13
  - scipy>=1.15
  - threadpoolctl>=3.5
  - typer>=0.19
  - pip:
      - pymatreader>=1.0
