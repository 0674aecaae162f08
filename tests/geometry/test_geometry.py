from dataclasses import replace

import numpy as np
import pytest
from running import DATA
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import eit_fenicsx as eit
from eit_fenicsx.errors import EitError
from eit_fenicsx.geometry.clustering import cluster_interfaces, make_clusters
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.mesh import cell_facets, simplex_sizes
from eit_fenicsx.geometry.meshing import cached
from eit_fenicsx.geometry.shapes import ball, disk
from eit_fenicsx.io.mesh.read import read_mesh
from eit_fenicsx.studies.experiment import paper_mesh


def pieces(mesh, clusters):
    first, second = cell_facets(mesh.cells)[2].T
    same = clusters.labels[first] == clusters.labels[second]
    graph = sparse.coo_array((same[same], (first[same], second[same])), (len(mesh.cells),) * 2)
    return connected_components(graph, directed=False)[0]


@pytest.mark.parametrize(
    ("level", "nodes", "cells", "count"),
    [("coarse", 4984, 18597, 1000), ("dense", 23630, 95951, 4000)],
)
def test_the_papers_meshes(level, nodes, cells, count):
    mesh, clusters = paper_mesh(level)
    assert len(mesh.points) == pytest.approx(nodes, rel=0.15)
    assert len(mesh.cells) == pytest.approx(cells, rel=0.15)
    assert mesh.electrode_count == 24
    # On a sphere, the points within a distance r of one of them cover πr².
    np.testing.assert_allclose(mesh.electrode_areas, np.pi * 0.3**2, rtol=0.1)
    contacts = np.bincount(mesh.facet_electrodes, mesh.facet_areas * mesh.in_contact)
    np.testing.assert_allclose(contacts, np.pi * 0.2**2, rtol=0.1)

    assert len(clusters) == pieces(mesh, clusters) == count
    assert clusters.volumes.std() < 0.15 * clusters.volumes.mean()
    reach = np.linalg.norm(mesh.cell_centres - clusters.centres[clusters.labels], axis=1)
    assert reach.max() < 2 * (3 * clusters.volumes.mean() / 4 / np.pi) ** (1 / 3)


@pytest.mark.parametrize("count", [1, 40, 2000])
def test_clusters_keep_to_their_regions(count):
    mesh = read_mesh(DATA / "eidors_cem/disk16.msh", list(range(1, 17)))
    clusters = make_clusters(mesh, count)
    assert len(clusters) == pieces(mesh, clusters) == max(count, 2)
    np.testing.assert_array_equal(clusters.regions[clusters.labels], mesh.regions)


def test_nearly_as_many_clusters_as_cells_leave_none_empty():
    mesh = read_mesh(DATA / "eidors_cem/disk16.msh", list(range(1, 17)))
    count = len(mesh.cells) - 100
    clusters = make_clusters(mesh, count)
    assert len(np.unique(clusters.labels)) == pieces(mesh, clusters) == count


def test_interfaces_add_up_to_the_cut():
    mesh = read_mesh(DATA / "eidors_cem/disk16.msh", list(range(1, 17)), thickness=2.0)
    parts = eit.Body(mesh, mesh.regions).clusters
    assert not len(cluster_interfaces(mesh, parts)[0])  # none between regions
    pairs, areas = cluster_interfaces(replace(mesh, regions=0 * mesh.regions), parts)
    assert pairs.tolist() == [[0, 1]]
    assert areas[0] == pytest.approx(2.0 * 2 * np.pi * 0.025, rel=0.005)


@pytest.mark.parametrize("dim", [2, 3])
def test_refinement_follows_the_surface_and_carries_the_tags(dim):
    mesh = (disk if dim == 2 else ball)(1.0, Ring(3, 0.6), size=0.4, electrode_size=0.2)
    missing = []
    for refine in range(3):
        body = eit.Body(mesh, 5, refine=refine)
        geometry = body.distributed.domain.geometry
        volumes = simplex_sizes(geometry.x[geometry.dofmaps[0]][..., :dim])
        missing.append((np.pi if dim == 2 else 4 * np.pi / 3) - volumes.sum())
        assert body.cell_count == len(mesh.cells) * 2 ** (dim * refine)
        by_cluster = np.bincount(body.distributed.cell_clusters, volumes)
        np.testing.assert_allclose(by_cluster, body.clusters.volumes, rtol=0.08)
        areas = np.bincount(body.contact_points.electrodes, body.contact_points.weights)
        np.testing.assert_allclose(areas, mesh.electrode_areas, rtol=0.02)
    assert missing[0] > missing[1] == pytest.approx(4 * missing[2], rel=0.05)


def test_a_refinement_beyond_memory_is_refused(disk, monkeypatch):
    monkeypatch.setenv("EIT_FENICSX_MEMORY", "1")
    with pytest.raises(eit.InputError, match=r"refine: .* cells need about"):
        eit.Body(disk, 5, refine=6)


def test_the_cache_is_keyed_by_settings_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("EIT_FENICSX_CACHE", str(tmp_path))
    made = []

    def get(size):
        return cached("test", {"size": size}, lambda: made.append(size) or {"x": np.arange(size)})

    assert [len(get(size)["x"]) for size in (2, 3, 2)] == [2, 3, 2]
    assert made == [2, 3]
    for file in tmp_path.rglob("*.npz"):
        file.write_bytes(file.read_bytes()[:50])
    assert len(get(2)["x"]) == 2
    assert made == [2, 3, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: {"cells": m.cells + 1}, "numbered from 0"),
        (lambda m: {"cells": m.cells * 1.0}, "whole numbers"),
        (lambda m: {"points": m.points * [1, 0]}, "no volume"),
        (lambda m: {"facet_electrodes": m.facet_electrodes + 1}, "numbered from 0"),
        (lambda m: {"facets": m.cells[-len(m.facets) :, :2]}, "on the boundary"),
        (lambda m: {"facets": m.facets[:, :1] + [0, 200]}, "on the boundary"),
    ],
)
def test_a_wrong_hand_made_mesh_is_refused(disk, change, message):
    with pytest.raises(eit.InputError, match=message):
        eit.Body(replace(disk, **change(disk)), 3)


@pytest.mark.parametrize("version", ["0.9.0", "0.10.0.post2"])
def test_an_old_dolfinx_is_named(version, monkeypatch):
    mesh = eit.Problem({"shape": "disk", "radius": 1}, electrodes={"count": 4, "width": 0.3}).mesh
    monkeypatch.setattr("dolfinx.__version__", version)
    with pytest.raises(EitError, match=f"DOLFINx {version}, and 0.11 is needed"):
        eit.Body(mesh, 5)
