import math
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.io import savemat

from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.mesh import cell_facets, simplex_sizes
from eit_fenicsx.geometry.meshing import gmsh_model
from eit_fenicsx.io.mesh.building import build_mesh
from eit_fenicsx.io.mesh.read import read_mesh
from eit_fenicsx.io.settings import read_settings
from eit_fenicsx.problem.sections.base import Section
from eit_fenicsx.problem.sections.mesh import ElectrodeSection, MeshSection

DATA = Path(__file__).parents[1] / "data" / "eidors_cem"
POINTS = np.array([[0.0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0], [9, 9, 9]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])


class Problem(Section):
    mesh: MeshSection
    electrodes: ElectrodeSection | None = None


def build(folder, text):
    (folder / "problem.toml").write_text(text)
    problem = read_settings(folder / "problem.toml", Problem)
    return build_mesh(problem.mesh, problem.electrodes, "problem.toml")


def write_bar(path, version=4.1, binary=0, order=1, save_all=0, hexahedra=False):
    """A 2 x 1 x 1 bar whose end faces are each in two physical groups."""
    with gmsh_model() as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1, 2, 3], 1, "skin")
        gmsh.model.addPhysicalGroup(2, [1], 7, "Left")
        gmsh.model.addPhysicalGroup(2, [2], 8, "Right")
        gmsh.model.addPhysicalGroup(3, [1], 5, "gel")
        options = {"MshFileVersion": version, "Binary": binary, "SaveAll": save_all}
        for key, value in (options | {"MeshSizeMin": 0.6}).items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        if hexahedra:
            gmsh.model.mesh.setTransfiniteAutomatic()
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"binary": 1, "order": 2},
        {"save_all": 1},
        {"version": 2.2, "order": 2},
        {"version": 2.2, "binary": 1},
        {"hexahedra": True},
    ],
)
def test_gmsh_files(tmp_path, options):
    mesh = read_mesh(write_bar(tmp_path / "bar.msh", **options), [8, "left"], unit="cm")
    assert mesh.cell_volumes.sum() == pytest.approx(2e-6)
    assert simplex_sizes(mesh.points[cell_facets(mesh.cells)[0]]).sum() == pytest.approx(1e-3)
    assert mesh.electrode_areas == pytest.approx([1e-4, 1e-4])
    assert mesh.electrode_centres[:, 0] == pytest.approx([0.02, 0])
    assert (set(mesh.regions), mesh.region_names) == ({5}, {5: "gel"})
    assert len(np.unique(mesh.cells)) == len(mesh.points)


def write_plate(path, points=POINTS, cells=TRIANGLES, lines=((0, 1), (1, 2))):
    tags = [np.arange(len(cells)) + 11, np.arange(len(lines)) + 1]
    blocks = [("triangle", np.array(cells)), ("line", np.array(lines))]
    meshio.write(path, meshio.Mesh(points, blocks, cell_data={"marker": tags}))
    return path


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "mesh"])
def test_other_formats_become_2d(tmp_path, suffix):
    mesh = read_mesh(write_plate(tmp_path / f"plate.{suffix}"), [2, 1], thickness=0.5)
    np.testing.assert_array_equal(mesh.points, POINTS[:4, :2])
    assert mesh.electrode_areas == pytest.approx([0.5, 1])
    assert mesh.regions.tolist() == [11, 12]


def test_xdmf_of_dolfinx_with_facet_tags(tmp_path):
    from mpi4py import MPI  # noqa: I001
    from dolfinx import io, mesh as meshes

    square = meshes.create_unit_square(MPI.COMM_SELF, 3, 3)
    square.topology.create_connectivity(1, 2)
    left = meshes.locate_entities_boundary(square, 1, lambda x: np.isclose(x[0], 0))
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "square.xdmf", "w") as file:
        file.write_mesh(square)
        file.write_meshtags(meshes.meshtags(square, 1, left, 4), square.geometry)
    mesh = read_mesh(tmp_path / "square.xdmf", [4])
    assert mesh.cell_volumes.sum() == pytest.approx(1)
    assert mesh.electrode_centres[0] == pytest.approx([0, 0.5])


@pytest.mark.parametrize(
    ("changes", "tags", "message"),
    [
        ({}, [1, 5], "electrode 2: is empty.*tag 5"),
        ({}, [1, 2, 1], "electrode 3: overlaps .* electrode 1"),
        ({"lines": [[0, 1], [0, 2]]}, [1, 2], "electrode 2: is not on the boundary"),
        ({"cells": [[0, 1, 2], [0, 2, 2]]}, [1], "cell 2: is degenerate"),
        ({"cells": [[0, 1, 2], [0, 2, 7]]}, [1], "refer to nodes"),
        ({"cells": [[0, 1, 2], [0, 3, 4]]}, [1], "only a surface"),
        ({"cells": [[0, 1, 2], [0, 3, 4]], "points": POINTS * [1, 1, 0]}, [1], "2 disconnected"),
        ({"points": POINTS * [1, np.nan, 1]}, [1], "node 1: .* not finite"),
    ],
)
def test_faults_name_the_file_and_the_place(tmp_path, changes, tags, message):
    with pytest.raises(InputError, match=f"plate.vtu: .*{message}"):
        read_mesh(write_plate(tmp_path / "plate.vtu", **changes), tags)


@pytest.mark.parametrize("suffix", ["msh", "vtu", "xdmf", "mat", "vtk", "docx"])
def test_damaged_files_are_input_errors_and_print_nothing(tmp_path, capsys, suffix):
    path = tmp_path / f"damaged.{suffix}"
    path.write_bytes((DATA / "disk16.msh").read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        read_mesh(path)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["msh", "mdpa", "ply", "off", "dat", "ele"])
def test_truncated_files_do_not_hang(tmp_path, suffix):
    path = tmp_path / f"short.{suffix}"
    cells = [("tetra", [[0, 1, 2, 4]])] if suffix == "ele" else [("triangle", TRIANGLES)]
    meshio.write(path, meshio.Mesh(POINTS, cells))
    assert read_mesh(path).cell_volumes.sum() == pytest.approx(3 if suffix == "ele" else 2)
    whole = path.read_bytes()
    for eighths in range(1, 5):
        path.write_bytes(whole[: len(whole) * eighths // 8])
        with pytest.raises(InputError, match="short"):
            read_mesh(path)


def test_eidors_model_with_regions_and_point_electrodes(tmp_path):
    def save(*electrodes):
        model = {
            "nodes": POINTS[:4, :2],
            "elems": TRIANGLES + 1,
            "electrode": np.array([(nodes,) for nodes in electrodes], dtype=[("nodes", object)]),
            "mat_idx": np.array([2, 1], dtype=object),
            "mat_names": np.array(["lung", "heart"], dtype=object),
        }
        savemat(tmp_path / "model.mat", {"img": {"fwd_model": model}})
        return tmp_path / "model.mat"

    mesh = read_mesh(save([1, 2], [2, 3]))
    assert mesh.electrode_areas == pytest.approx([2, 1])
    assert (mesh.regions.tolist(), mesh.region_names) == ([2, 1], {1: "lung", 2: "heart"})
    with pytest.raises(InputError, match=r"electrode 1: .*Point electrodes need a width"):
        read_mesh(save(1, 3))
    assert read_mesh(save(1, 3), point_width=0.1).electrode_areas == pytest.approx([0.1] * 2, 1e-4)


def test_ring_on_an_imported_cylinder():
    mesh = read_mesh(DATA / "cylinder16.msh", Ring(4, 0.02, 90, clockwise=True, z=0.075))
    centres = [[0, 0.1, 0.075], [0.1, 0, 0.075], [0, -0.1, 0.075], [-0.1, 0, 0.075]]
    np.testing.assert_allclose(mesh.electrode_centres, centres, atol=5e-4)
    assert mesh.electrode_areas == pytest.approx([math.pi * 1e-4] * 4, rel=0.03)
    with pytest.raises(InputError, match="electrode 2: overlaps"):
        read_mesh(DATA / "cylinder16.msh", Ring(2, 0.02, angles=[0, 9]))


def test_problem_files(tmp_path):
    mesh = build(tmp_path, f"[mesh]\nfile='{DATA}/disk16.msh'\n[electrodes]\ntags=[1, 5]")
    np.testing.assert_allclose(mesh.electrode_centres, [[0.1, 0], [0, 0.1]], atol=1e-3)
    (tmp_path / "places.csv").write_text("Electrode;Y (mm);X (mm)\n2;20,5;41\n1;0;10,5\n")
    mesh = build(
        tmp_path,
        "[mesh]\nshape='polygon'\noutline=[[0,0],[4,0],[4,3],[0,3]]\nunit='cm'\nsize=0.005\n"
        "[electrodes]\npositions='places.csv'\nwidth=0.005",
    )
    np.testing.assert_allclose(mesh.electrode_centres, [[0.0105, 0], [0.04, 0.0205]], atol=1e-9)
    mesh = build(
        tmp_path,
        "[mesh]\nshape='disk'\nradius=1\nsize=0.2\n[[electrodes.rings]]\ncount=2\nwidth=0.1\n"
        "[[electrodes.rings]]\nangles=[90]\nwidth=0.2",
    )
    np.testing.assert_allclose(mesh.electrode_centres, [[1, 0], [-1, 0], [0, 1]], atol=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shape='disk'", "radius is required"),
        ("shape='ball'\nradius=1\nthickness=2", "thickness does not apply"),
        ("shape='disk'\nradius=1\nrefine=7", "refine"),
        ("shape='disk'\nradius=1", "needs count and width"),
        ("shape='disk'\nradius=1\n[electrodes]\ncount=4", "width is required"),
        ("shape='disk'\nradius=1\n[electrodes]\ncount=4\nwidth=2", "electrode 2: overlaps"),
        (f"file='{DATA}/disk16.msh'", "at least 2"),
    ],
)
def test_bad_problem_files(tmp_path, text, message):
    with pytest.raises(InputError, match=f"problem.toml: .*{message}"):
        build(tmp_path, f"[mesh]\n{text}")


def test_thorax_and_head(public_data):
    thorax = read_mesh(public_data / "eidors/models/male_t_mdl.mat", unit="mm")
    assert thorax.electrode_areas == pytest.approx([845e-6] * 16, abs=50e-6)
    head = read_mesh(public_data / "eidors/models/SAH028.mat", unit="mm")
    assert (len(head.points), len(head.cells)) == (5226, 27684)
    assert head.region_names == {1: "skull", 2: "brain", 3: "scalp", 4: "CSF"}
