"""Meshes that several ranks read, check and cluster together."""

import json
from collections import defaultdict
from itertools import combinations

import h5py
import meshio
import numpy as np
import pytest
from running import ROOT, python

from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.mesh import cell_facets
from eit_fenicsx.io.mesh.formats.xdmf_grid import GridReader
from eit_fenicsx.io.mesh.read import read_mesh

GOOD = "dolfinx.xdmf", "meshio.xdmf", "other.vtu"

STORED_LABELS = "057882e021d47a74"
"""The fingerprint of the cube's clusters as existing checkpoints have them."""


def write_cubes(folder):
    """A cube of 1,296 cells with two regions and two electrodes, sound and with faults."""
    from mpi4py import MPI  # noqa: I001
    from dolfinx import io, mesh as meshes

    cube = meshes.create_unit_cube(MPI.COMM_SELF, 6, 6, 6)
    cube.topology.create_connectivity(2, 3)
    points, cells = cube.geometry.x, cube.geometry.dofmaps[0]
    ends = meshes.locate_entities_boundary(cube, 2, lambda x: np.isclose(abs(x[0] - 0.5), 0.5))
    facets = meshes.entities_to_geometry(cube, 2, ends)
    electrodes = 1 + (points[facets[:, 0], 0] > 0.5).astype(np.int32)
    regions = 1 + (points[cells, 2].mean(axis=1) > 2 / 3).astype(np.int32)
    points += np.random.default_rng(1).uniform(-0.02, 0.02, points.shape)
    with io.XDMFFile(MPI.COMM_SELF, folder / "dolfinx.xdmf", "w") as file:
        file.write_mesh(cube)
        for dim, members, values in (3, np.arange(len(cells)), regions), (2, ends, electrodes):
            tags = meshes.meshtags(cube, dim, members, values)
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, cube.geometry)

    def write(name, extra=()):
        added = np.array(extra, dtype=cells.dtype).reshape(-1, 4)
        blocks = [("triangle", facets), ("tetra", np.vstack([cells, added]))]
        tags = [electrodes, np.append(regions, np.ones(len(added), np.int32))]
        meshio.write(folder / name, meshio.Mesh(points, blocks, cell_data={"tags": tags}))

    write("meshio.xdmf")
    write("other.vtu")
    write("flat.xdmf", [cells[-1, [0, 1, 2, 2]]] * 2)
    write("stray.xdmf", [[0, 1, 2, len(points)]])
    write("overlapping.xdmf", [[*cells[-1, :3], 0], [*cells[-1, :3], 1]])
    write("damaged.xdmf")
    with h5py.File(folder / "damaged.h5", "r+") as file:
        values = file.pop("data1")[()]
        dataset = file.create_dataset("data1", data=values, chunks=(100,), compression="gzip")
        dataset.id.write_direct_chunk((len(values) // 100 * 100,), b"only the last slab is bad")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The outcomes on 1 and on 3 ranks. Both runs end on the damaged file."""
    folder, found = tmp_path_factory.mktemp("cubes"), {}
    write_cubes(folder)
    for ranks in (1, 3):
        env = {"EIT_FENICSX_CACHE": str(tmp_path_factory.mktemp("cache"))}
        program = ROOT / "tests/programs/shared_meshes.py"
        output, errors = python(program, folder, ranks=ranks, env=env, status=2, timeout=120)
        found[ranks] = json.loads(output) | {"stderr": errors}
    return found


@pytest.mark.parametrize("name", GOOD)
def test_mesh_and_clusters_do_not_depend_on_the_ranks(runs, name):
    assert runs[1][name]["mesh"] == runs[3][name]["mesh"] == runs[3]["alone"]
    assert runs[1][name]["labels"] == runs[3][name]["labels"] == STORED_LABELS


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("dolfinx.xdmf", ["read", "measured", "sorted", "searched", "fed"]),
        ("meshio.xdmf", ["read", "measured", "sorted", "fed"]),  # Its clusters are in the cache.
        ("other.vtu", ["measured", "sorted", "fed"]),
    ],
)
def test_each_rank_does_a_third(runs, name, kinds):
    for kind in kinds:
        third = runs[1][name]["work"][0][kind] / 3
        shares = [work.get(kind, 0) for work in runs[3][name]["work"]]
        assert shares == pytest.approx([third] * 3, rel=0.15), kind


def test_ranks_without_a_slab_stay_idle(runs):
    assert runs[3]["two slabs"]["mesh"] == runs[3]["alone"]
    assert [work.get("measured") for work in runs[3]["two slabs"]["work"]] == [648, 648, None]


def test_cells_and_facets_are_sorted_once(runs):
    assert runs[1]["meshio.xdmf"]["work"][0]["sorted"] == (1 + 4) * 1296


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("damaged.xdmf", "is damaged"),
        ("flat.xdmf", "cell 1297: is degenerate"),
        ("flat.xdmf", "2 such in all"),
        ("stray.xdmf", "refer to nodes"),
        ("overlapping.xdmf", "they overlap"),
    ],
)
def test_a_bad_slab_is_the_same_error_on_all_ranks(runs, name, message):
    assert message in runs[1][name]["errors"][0]
    assert runs[3][name]["errors"] == runs[1][name]["errors"] * 3


def test_a_bad_slab_ends_the_job_with_one_message(runs):
    assert runs[3]["stderr"] == runs[1]["stderr"]
    assert runs[3]["stderr"].count("error:") == 1


@pytest.mark.parametrize(
    ("name", "message"),
    [("missing.h5", "not every rank can open it"), ("meshio.h5", "the ranks see different files")],
)
def test_a_rank_that_does_not_see_the_file(runs, name, message):
    assert [f"dolfinx.h5: {message}" in error for error in runs[3][name]["errors"]] == [True] * 3


@pytest.mark.parametrize("corners", [3, 4])
@pytest.mark.parametrize("step", [1, 10**6, 10**11])  # Large numbers do not fit in one key.
def test_facets_are_those_of_a_dictionary(corners, step):
    generator = np.random.default_rng(0)
    cells = step * np.array([generator.choice(14, corners, replace=False) for _ in range(60)])
    owners = defaultdict(list)
    for cell, nodes in enumerate(cells.tolist()):
        for opposite, facet in enumerate(combinations(sorted(nodes, reverse=True), corners - 1)):
            owners[facet].append((opposite, cell))
    ordered = [(key[::-1], [cell for _, cell in sorted(owners[key])]) for key in sorted(owners)]
    facets, lone, pairs = cell_facets(cells)
    found = [(tuple(facet), [cell]) for facet, cell in zip(facets.tolist(), lone, strict=True)]
    assert found == [item for item in ordered if len(item[1]) == 1]
    assert pairs.tolist() == [own[k : k + 2] for _, own in ordered for k in range(len(own) - 1)]


@pytest.mark.parametrize("data_format", ["HDF", "XML"])
def test_mixed_topologies_are_read_as_meshio_reads_them(tmp_path, data_format):
    generator = np.random.default_rng(0)
    kinds = [("line", 2, 5), ("tetra", 4, 1), ("quad", 4, 8), ("tetra", 4, 7), ("wedge", 6, 3)]
    blocks = [(kind, generator.integers(0, 9, (count, nodes))) for kind, nodes, count in kinds]
    tags = {"tags": [generator.integers(0, 9, count) for _, _, count in kinds]}
    path = tmp_path / "mixed.xdmf"
    mesh = meshio.Mesh(generator.random((9, 3)), blocks, cell_data=tags)
    meshio.write(path, mesh, data_format=data_format)

    def content(mesh):
        cells = [(block.type, block.data.tolist()) for block in mesh.cells]
        return mesh.points.tolist(), cells, [tags.tolist() for tags in mesh.cell_data["tags"]]

    assert content(GridReader(path).read()) == content(meshio.read(path))


def test_mixed_topologies_of_second_order_with_points_which_meshio_only_writes(tmp_path):
    kinds = {"vertex": 1, "line3": 3, "triangle6": 6, "tetra10": 10, "hexahedron27": 27}
    blocks = [(kind, np.arange(2 * nodes).reshape(2, nodes)) for kind, nodes in kinds.items()]
    meshio.write(tmp_path / "mixed.xdmf", meshio.Mesh(np.zeros((54, 3)), blocks))
    found = GridReader(tmp_path / "mixed.xdmf").read().cells
    assert [(b.type, b.data.tolist()) for b in found] == [(k, c.tolist()) for k, c in blocks]


@pytest.mark.parametrize("values", [[4, 0, 1, 2, 4, 0, 1], [4, 0, 1, 2, 99], [2, 3, 0, 1, 2]])
def test_damaged_mixed_topologies(tmp_path, values):
    path = tmp_path / "mixed.xdmf"
    meshio.write(path, meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]]), ("line", [[0, 1]])]))
    with h5py.File(tmp_path / "mixed.h5", "r+") as file:
        del file["data1"]
        file["data1"] = values
    with pytest.raises(InputError, match=r"is damaged .*mixed topology"):
        read_mesh(path)
