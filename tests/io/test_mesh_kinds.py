"""Files as Gmsh, DOLFINx, meshio and EIDORS write them. The body is 3 x 1, cut at x = 1."""

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import dolfinx
import h5py
import meshio
import numpy as np
import pytest
from scipy.io import savemat

import eit_fenicsx as eit
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.meshing import gmsh_model
from eit_fenicsx.io.fields import write_fields, write_series
from eit_fenicsx.io.mesh.read import read_mesh


def volumes(mesh):
    return {
        mesh.region_names.get(tag, tag): mesh.cell_volumes[mesh.regions == tag].sum()
        for tag in np.unique(mesh.regions).tolist()
    }


def assert_ends(mesh):
    assert mesh.electrode_areas == pytest.approx([1, 1])
    assert mesh.electrode_centres[:, 0] == pytest.approx([0, 3])


def by_gmsh(path, dim=2, parts=0, order=1, **options):
    with gmsh_model() as gmsh:
        occ, model = gmsh.model.occ, gmsh.model
        for x in 0, 1:
            occ.addBox(x, 0, 0, 1 + x, 1, 1) if dim == 3 else occ.addRectangle(x, 0, 0, 1 + x, 1)
        occ.fragment([(dim, 1)], [(dim, 2)])
        occ.synchronize()
        for tag, x, end, region in (1, 0, "left", "short"), (2, 3, "right", "long"):
            ((_, face),) = model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dim - 1)
            model.addPhysicalGroup(dim - 1, [face], tag, end)
            model.addPhysicalGroup(dim, [tag], tag, region)
        for key, value in (options | {"MeshSizeMin": 0.5}).items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        model.mesh.generate(dim)
        model.mesh.setOrder(order)
        if parts:
            model.mesh.partition(parts)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("msh", {"parts": 3}),
        ("msh", {"parts": 3, "Binary": 1, "PartitionCreateGhostCells": 1, "SaveAll": 1}),
        ("msh", {"parts": 2, "SaveParametric": 1}),
        ("msh", {"order": 2, "SaveParametric": 1, "Binary": 1}),
        ("med", {"order": 2}),
        ("med", {"SaveAll": 1}),
        ("vtk", {"Binary": 1}),
    ],
)
def test_gmsh_keeps_its_groups(tmp_path, dim, suffix, options):
    path, is_named = by_gmsh(tmp_path / f"bar.{suffix}", dim, **options), suffix != "vtk"
    mesh = read_mesh(path, ["left", "right"] if is_named else [1, 2])
    assert_ends(mesh)
    assert volumes(mesh) == pytest.approx({"short": 1, "long": 2} if is_named else {1: 1, 2: 2})
    assert mesh.curving is None


@pytest.mark.parametrize(
    ("encoding", "ending"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("ascii", " \n"), ("ascii", "\r")],
)
def test_a_gmsh_file_that_an_editor_has_saved(tmp_path, encoding, ending):
    path = by_gmsh(tmp_path / "bar.msh", parts=2)
    path.write_bytes(path.read_text().replace("\n", ending).encode(encoding))
    assert_ends(read_mesh(path, ["left", "right"]))


def test_what_gmsh_writes_and_is_not_read_is_named(tmp_path):
    by_gmsh(tmp_path / "bar.msh", parts=3, PartitionSplitMeshFiles=1)
    with pytest.raises(eit.InputError, match=r"bar_2\.msh: holds only one partition"):
        read_mesh(tmp_path / "bar_2.msh")
    with pytest.raises(eit.InputError, match=r"parametric nodes are not supported in version 2\.2"):
        read_mesh(by_gmsh(tmp_path / "old.msh", MshFileVersion=2.2, SaveParametric=1))


@pytest.fixture(scope="module", params=[2, 3])
def bar(request):
    """A DOLFINx mesh, and its sets of tags by name."""
    dim, meshes = request.param, dolfinx.mesh
    make = meshes.create_box if dim == 3 else meshes.create_rectangle
    domain = make(MPI.COMM_SELF, [[0, 0, 0][:dim], [3, 1, 1][:dim]], [3, 2, 2][:dim])
    domain.topology.create_connectivity(dim - 1, dim)
    cells = np.arange(domain.topology.index_map(dim).size_local, dtype=np.int32)
    facets = meshes.exterior_facet_indices(domain.topology)
    x, y, _ = meshes.compute_midpoints(domain, dim - 1, facets).T
    is_long = meshes.compute_midpoints(domain, dim, cells)[:, 0] > 1
    sets = {}
    for name, own, entities, values in [
        ("electrodes", dim - 1, facets, np.isclose(x, 0) + 2 * np.isclose(x, 3)),
        ("walls", dim - 1, facets, np.isclose(y, 0) + 2 * np.isclose(y, 1)),
        ("floor", dim - 1, facets, 7 * np.isclose(y, 0)),
        ("cell_tags", dim, cells, 1 + is_long),
        ("whole", dim, cells, np.full(len(cells), 2)),
    ]:
        kept = values > 0
        sets[name] = meshes.meshtags(domain, own, entities[kept], values[kept].astype(np.int32))
        sets[name].name = name
    return domain, sets


def by_dolfinx(path, bar, *names, with_mesh=True):
    domain, sets = bar
    with dolfinx.io.XDMFFile(domain.comm, path, "w") as file:
        if with_mesh:
            file.write_mesh(domain)
        for name in names:
            file.write_meshtags(sets[name], domain.geometry)
    return path


def test_sets_of_tags_are_told_apart(tmp_path, bar):
    path = by_dolfinx(tmp_path / "a.xdmf", bar, "cell_tags", "walls", "electrodes")
    with pytest.raises(eit.InputError, match=r"tag 1 could be in electrodes or walls.*tag_array"):
        read_mesh(path, [1, 2])
    with pytest.raises(eit.InputError, match="Did you mean 'electrodes'"):
        read_mesh(path, [1, 2], tag_array="electrode")
    mesh = read_mesh(path, [1, 2], tag_array="electrodes")
    assert_ends(mesh)
    assert volumes(mesh) == pytest.approx({1: 1, 2: 2})
    assert read_mesh(path, Ring(2, 0.5), electrode_size=0.25).electrode_count == 2

    path = by_dolfinx(tmp_path / "b.xdmf", bar, "cell_tags", "whole", "floor", "electrodes")
    with pytest.raises(eit.InputError, match="tags could be in cell_tags or whole"):
        read_mesh(path)
    mesh = read_mesh(path, [1, 2, 7], tag_array="whole")
    assert mesh.electrode_areas == pytest.approx([1, 1, 3])
    assert volumes(mesh) == pytest.approx({2: 3})
    assert_ends(read_mesh(path, [1, 2], tag_array=["cell_tags", "electrodes"]))


@pytest.mark.parametrize("with_mesh", [True, False])
def test_facets_in_a_second_file_of_dolfinx(tmp_path, bar, with_mesh):
    files = {
        "file": by_dolfinx(tmp_path / "mesh.xdmf", bar, "cell_tags"),
        "facet_file": by_dolfinx(tmp_path / "f.xdmf", bar, "electrodes", with_mesh=with_mesh),
    }
    mesh = eit.Problem(mesh=files, electrodes={"tags": [1, 2]}).mesh
    assert_ends(mesh)
    assert volumes(mesh) == pytest.approx({1: 1, 2: 2})
    with pytest.raises(eit.InputError, match="name it as facet_file"):
        read_mesh(files["file"], [1, 2])
    for name in "f.h5", "mesh.h5":
        (tmp_path / name).unlink()
        with pytest.raises(eit.InputError, match=f"{name}, which is missing"):
            eit.Problem(mesh=files, electrodes={"tags": [1, 2]}).mesh  # noqa: B018


@pytest.mark.parametrize("dim", [2, 3])
def test_facets_in_a_second_file_with_other_node_numbers(tmp_path, dim):
    whole = meshio.read(by_gmsh(tmp_path / "bar.msh", dim))
    facet, cell = ["line", "triangle", "tetra"][dim - 2 : dim]
    order = np.random.default_rng(0).permutation(len(whole.points))

    def write(name, kind, points, numbers):
        tags = {"name_to_read": [whole.get_cell_data("gmsh:physical", kind)]}
        cells = {kind: numbers[whole.get_cells_type(kind)]}
        meshio.write(tmp_path / name, meshio.Mesh(points, cells, cell_data=tags))
        return tmp_path / name

    body = write("mesh.xdmf", cell, whole.points[:, :dim], np.arange(len(order)))
    facets = write("facets.xdmf", facet, whole.points[order].astype("f4"), np.argsort(order))
    assert_ends(read_mesh(body, [1, 2], facet_file=facets, tag_array="name_to_read"))
    for other, message in [
        (write("mm.xdmf", facet, 1e3 * whole.points[order], np.argsort(order)), "is no node of"),
        (write("short.xdmf", facet, whole.points[:2], order), "refer to nodes"),
        (body, "tags no facets"),
    ]:
        with pytest.raises(eit.InputError, match=f"^{other}: .*{message}"):
            read_mesh(body, [1, 2], facet_file=other)


def test_files_that_also_hold_functions(tmp_path, bar):
    domain = bar[0]
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(domain, ("DG", 0)))
    with dolfinx.io.XDMFFile(domain.comm, tmp_path / "f.xdmf", "w") as file:
        file.write_mesh(domain)
        file.write_function(function, 0)
    with dolfinx.io.VTKFile(domain.comm, tmp_path / "f.pvd", "w") as file:
        file.write_mesh(domain)
    mesh = read_mesh(tmp_path / "f.xdmf")
    write_series(tmp_path / "film.xdmf", mesh, [(0, {"a": np.full(len(mesh.cells), 5.0)})])
    for name in "f.xdmf", "f_p0_000000.vtu", "film.xdmf":
        assert volumes(read_mesh(tmp_path / name)) == pytest.approx({1: 3})
    (tmp_path / "f_p1_000000.vtu").touch()
    with pytest.raises(eit.InputError, match="one rank's part"):
        read_mesh(tmp_path / "f_p0_000000.vtu")


def test_a_quadratic_vtu_of_dolfinx_keeps_its_curves(tmp_path, bar):
    domain, dim = bar[0], bar[0].topology.dim
    element = dolfinx.fem.coordinate_element(domain.topology.cell_type, 2)
    curved = dolfinx.fem.interpolate_geometry(domain, element)
    curved.geometry.x[:, 1] += 0.05 * curved.geometry.x[:, 0] ** 2
    with dolfinx.io.VTKFile(domain.comm, tmp_path / "f.pvd", "w") as file:
        file.write_mesh(curved)
    moves = read_mesh(tmp_path / "f_p0_000000.vtu").curving.displacements(np.full((1, dim), 0.5))
    assert moves[0] == pytest.approx([0, -0.0125, 0][:dim])


def test_written_cells_have_positive_volumes(tmp_path, bar):
    mesh = read_mesh(by_dolfinx(tmp_path / "bar.xdmf", bar, "electrodes"), [1, 2])
    mesh = mesh.changed(cells=np.random.default_rng(0).permuted(mesh.cells, axis=1))
    write_fields(tmp_path / "out.vtu", mesh, {})
    write_series(tmp_path / "out.xdmf", mesh, [(0, {})])
    with h5py.File(tmp_path / "out.h5") as file:
        written = meshio.read(tmp_path / "out.vtu").cells[0].data, file["cells"][()]

    def signed(cells):
        return np.linalg.det(np.diff(mesh.points[cells], axis=1)) / {2: 2, 3: 6}[mesh.dim]

    for cells in written:
        assert signed(cells) == pytest.approx(mesh.cell_volumes)


def by_eidors(path, mesh, *impedances):
    ends = [np.flatnonzero(np.isclose(mesh.points[:, 0], x)) + 1 for x in (0, 3)]
    fields = [("nodes", object), ("z_contact", object)]
    electrodes = np.array(list(zip(ends, impedances, strict=True)), dtype=fields)
    savemat(
        path, {"fmdl": {"nodes": mesh.points, "elems": mesh.cells + 1, "electrode": electrodes}}
    )
    return path


def test_contacts_of_eidors_keep_their_ohms(tmp_path, bar):
    """Each end has the area 1 in the file, so that z_contact is its impedance in ohms."""
    plain = read_mesh(by_dolfinx(tmp_path / "bar.xdmf", bar))
    path = by_eidors(tmp_path / "model.mat", plain, 100, 20 - 5j)
    options = {"unit": "mm", "thickness": 0.07 if plain.dim == 2 else 1}
    for chosen, ohms in (None, [100, 20 - 5j]), ([2, 1], [20 - 5j, 100]):
        mesh = read_mesh(path, chosen, **options)
        assert mesh.contact_impedance / mesh.electrode_areas == pytest.approx(ohms)
    assert read_mesh(path, point_width=0.5, electrode_size=0.25).contact_impedance is None
    for placeholder in [], np.nan, "none":
        assert read_mesh(by_eidors(path, plain, 100, placeholder)).contact_impedance is None


def test_voltages_use_the_contacts_of_eidors_unless_others_are_given(tmp_path, bar):
    path = by_eidors(tmp_path / "m.mat", read_mesh(by_dolfinx(tmp_path / "bar.xdmf", bar)), 100, 20)
    protocol = {"four_point": [[1, 2, 1, 2]], "amplitude": 1}
    for given, ohms in (None, 123), ("file", 123), (1, 5):
        model = {"conductivity": 1} | ({"contact_impedance": given} if given else {})
        problem = eit.Problem({"file": path}, protocol=protocol, model=model)
        assert eit.predict(problem) == pytest.approx([ohms])


def test_point_electrodes_inside_a_2d_model_become_holes(tmp_path):
    points, cells = (
        [[0, 0], [3, 0], [3, 1], [0, 1], [1, 0.5]],
        [[k, k % 4 + 1, 5] for k in (1, 2, 3, 4)],
    )
    electrodes = np.array([(1,), (5,)], dtype=[("nodes", object)])
    savemat(tmp_path / "m.mat", {"nodes": points, "elems": cells, "electrode": electrodes})
    mesh = read_mesh(tmp_path / "m.mat", point_width=0.1)
    assert mesh.electrode_areas == pytest.approx([0.1, 0.1 * np.pi], rel=1e-3)
