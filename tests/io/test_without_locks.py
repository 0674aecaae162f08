"""Every kind of HDF5 input is read on a file system without flock."""

import meshio
import numpy as np
from made_up import unit_box
from running import python
from test_data_files import save_v73

READ = """
from pathlib import Path
from eit_fenicsx.io.matlab import read_mat
from eit_fenicsx.io.mesh.formats import med_file, other, xdmf_grid

print(read_mat(Path("v.mat"))["v"].sum())
meshes = [other._load(Path(f"m.{ending}")) for ending in ("cgns", "h5m", "hmf")]
meshes += [med_file._load(Path("m.med")), xdmf_grid.GridReader(Path("m.xdmf")).read()]
print({len(mesh.cells[0]) for mesh in meshes})
"""


def test_meshes_and_matlab_files(tmp_path, shim):
    box = unit_box(3, 2)
    for ending in "cgns", "h5m", "hmf", "med", "xdmf":
        meshio.write(tmp_path / f"m.{ending}", meshio.Mesh(box.points, [("tetra", box.cells)]))
    save_v73(tmp_path / "v.mat", v=np.ones((2, 3)))
    output = python("-c", READ, cwd=tmp_path, env=shim | {"SHIM_FLOCK": "524"})[0]
    assert output == f"6.0\n{{{len(box.cells)}}}\n"
