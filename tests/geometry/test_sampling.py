import numpy as np
import pytest
from made_up import PEAK, made_up_result, tank, unit_box
from scipy.spatial import Delaunay

from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry import sampling, slices
from eit_fenicsx.geometry.mesh import simplex_sizes


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e3])
@pytest.mark.parametrize("on_grid", [False, True])
def test_cells_agree_with_qhull(dim, scale, on_grid, monkeypatch):
    monkeypatch.setattr(sampling, "_BATCH", 1009)
    random = np.random.default_rng(dim)
    hull = Delaunay(random.normal(size=(150, dim)))
    points = 1.5 * random.normal(size=(2000, dim))
    if on_grid:
        points = sampling.grid_points(list(points[:13].T)).reshape(-1, dim)
    expected = hull.find_simplex(points)
    assert 0 < (expected < 0).sum() < len(points)
    found = sampling.locate_in(scale * hull.points[hull.simplices], scale * points)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("dim", [2, 3])
def test_nodes_are_inside_and_odd_points_outside(dim):
    mesh = tank(dim)
    cells = sampling.locate(mesh, mesh.points)
    assert (mesh.cells[cells] == np.arange(len(mesh.points))[:, None]).any(axis=1).all()
    for odd in np.nan, np.inf, 1e300:
        assert sampling.locate(mesh, np.full(dim, odd)) == -1
    assert sampling.locate(mesh, np.empty((0, dim))).shape == (0,)


@pytest.mark.parametrize("shape", [(60, 40), (30, 24, 20)])
def test_grid_axes_are_x_y_z(shape):
    result = made_up_result(tank(len(shape)), frames=3)
    grid, axes = result.grid(shape), result.grid_axes(shape)
    assert result.frame == 1
    assert grid.shape == shape
    change = np.nan_to_num(grid - 0.3)
    strong = change > 0.5 * change.max()
    centre = sampling.grid_points(axes)[strong].mean(axis=0)
    np.testing.assert_allclose(centre, PEAK[: len(shape)], atol=0.004)
    assert np.isfinite(grid).mean() == pytest.approx(np.pi / 4, abs=0.02)


def test_sample_takes_the_method_and_frame():
    result = made_up_result(tank(2), frames=3, phase=0.2)
    values = result.sample(result.mesh.cell_centres, method="1,1", frame=2)
    expected = result.images["1,1"].conductivity[2, result.clusters.labels]
    np.testing.assert_array_equal(values, expected)
    assert np.isnan(result.sample([1, 1]).imag)
    x, y = result.grid_axes((2, 1), bounds=[(0, 4), (-1, 0)])
    assert (list(x), list(y)) == ([1, 3], [-0.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.sample([[0, 0, 0]]), "points"),
        (lambda r: r.sample([[0, 0], [0]]), "points"),
        (lambda r: r.sample("ab"), "points"),
        (lambda r: r.sample([0, 0], method="resumed"), "Did you mean 'resummed'"),
        (lambda r: r.sample([0, 0], frame=1), "frame"),
        (lambda r: r.grid(0), "grid"),
        (lambda r: r.grid(2.5), "grid"),
        (lambda r: r.grid((4, 4, 4)), "grid"),
        (lambda r: r.grid(10**12), "too many"),
        (lambda r: r.grid(4, bounds=[(1, 0), (0, 1)]), "bounds"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(InputError, match=message):
        call(made_up_result(unit_box(2, 2)))


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("level", [0.0, 0.37, 0.5])
def test_a_cut_covers_the_cube_once_even_along_faces(axis, level):
    mesh = unit_box(3, 4)
    triangles, _ = slices.cut(mesh.points, mesh.cells, axis, level)
    segments, _ = slices.cut(mesh.points, mesh.facets, axis, level)
    np.testing.assert_allclose(triangles[..., axis], level)
    assert simplex_sizes(triangles).sum() == pytest.approx(1)
    assert simplex_sizes(segments).sum() == pytest.approx(4)


def test_pieces_lie_in_their_cells():
    mesh = tank(3)
    triangles, cells = slices.cut(mesh.points, mesh.cells, 1, 0.013)
    np.testing.assert_array_equal(sampling.locate(mesh, triangles.mean(axis=1)), cells)


@pytest.mark.parametrize("dim", [2, 3])
def test_outer_surface_obeys_the_divergence_theorem(dim):
    mesh = tank(dim)
    facets, normals, rows = slices.outer_surface(mesh)
    corners = mesh.points[facets]
    flux = simplex_sizes(corners) @ (corners.mean(axis=1) * normals).sum(axis=1)
    assert flux == pytest.approx(dim * mesh.cell_volumes.sum())
    assert (rows >= 0).sum() == len(mesh.facets)
    np.testing.assert_array_equal(facets[rows >= 0], np.sort(mesh.facets[rows[rows >= 0]]))
