import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import Positions, Ring
from eit_fenicsx.geometry.mesh import cell_facets, simplex_sizes
from eit_fenicsx.geometry.placement import place_electrodes
from eit_fenicsx.geometry.shapes import ball, box, cylinder, disk, polygon
from eit_fenicsx.geometry.splitting import edge_keys, key_edges, split_at

SQUARE = [[0, 0], [2, 0], [2, 2], [0, 2]]


def degrees(points):
    return np.degrees(np.arctan2(points[:, 1], points[:, 0]))


def surface_area(mesh):
    return simplex_sizes(mesh.points[cell_facets(mesh.cells)[0]]).sum()


@pytest.mark.parametrize("radius", [1e-3, 300])
def test_disk_has_electrode_ends_on_nodes(radius):
    mesh = disk(radius, Ring(4, radius * math.radians(20), 45, clockwise=True), thickness=0.5)
    assert mesh.cell_volumes.sum() == pytest.approx(0.5 * math.pi * radius**2, rel=1e-3)
    for k, middle in enumerate([45, -45, -135, 135]):
        angles = degrees(mesh.points[mesh.facets[mesh.facet_electrodes == k].ravel()])
        assert [angles.min(), angles.max()] == pytest.approx([middle - 10, middle + 10])
    assert simplex_sizes(mesh.points[mesh.facets]).min() < radius * math.radians(20) / 40


@pytest.mark.parametrize("count", [32, 33])
def test_only_disks_with_many_electrodes_have_a_node_at_the_centre(count):
    mesh = disk(1, Ring(count, 0.1), size=0.1, electrode_size=0.02)
    assert (np.abs(mesh.points).max(axis=1) == 0).any() == (count > 32)
    assert mesh.electrode_areas == pytest.approx(np.full(count, 0.1), rel=1e-3)
    assert mesh.cell_volumes.sum() == pytest.approx(math.pi, rel=1e-3)
    corners = mesh.points[mesh.cells]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    assert (mesh.cell_volumes / longest**2).min() > 0.15  # 0.43 if equilateral


def test_uneven_ring_with_a_gap_of_over_half_a_turn():
    mesh = disk(1, Ring(3, [0.1, 0.2, 0.3], 10, angles=[0, 30, 70]), size=0.1)
    assert degrees(mesh.electrode_centres) == pytest.approx([10, 40, 80], abs=0.01)
    assert mesh.electrode_areas == pytest.approx([0.1, 0.2, 0.3], rel=1e-3)
    assert mesh.cell_volumes.sum() == pytest.approx(math.pi, rel=3e-3)


def test_polygon_far_from_the_origin_with_an_electrode_round_a_corner():
    outline = np.array([[0, 0], [0, 2], [1, 2], [1, 1], [2, 1], [2, 0], [0, 0]]) + 5e5
    mesh = polygon(outline, Positions(np.array([[0, 0], [2.05, 0.5]]) + 5e5, 0.4), size=0.2)
    assert mesh.cell_volumes.sum() == pytest.approx(3)
    assert mesh.electrode_areas == pytest.approx([0.4, 0.4])
    np.testing.assert_allclose(mesh.electrode_centres - 5e5, [[0.05, 0.05], [2, 0.5]], atol=1e-6)


@pytest.mark.parametrize("scale", [1e-3, 200])
def test_cylinder_with_zigzag_rectangles_and_a_round_cap_electrode(scale):
    ring = Ring(4, 0.4 * scale, height=0.3 * scale, z=[0.7 * scale, 0.15 * scale], zigzag=True)
    cap = Positions([[0.2 * scale, 0, 1.02 * scale]], 0.5 * scale)
    mesh = cylinder(scale, scale, [ring, cap], size=0.25 * scale, electrode_size=0.06 * scale)
    assert mesh.cell_volumes.sum() / scale**3 == pytest.approx(math.pi, rel=0.01)
    assert mesh.electrode_areas / scale**2 == pytest.approx([0.12] * 4 + [math.pi / 16], rel=0.012)
    r = math.sin(0.2) / 0.2
    centres = [[r, 0, 0.7], [0, r, 0.15], [-r, 0, 0.7], [0, -r, 0.15], [0.2, 0, 1]]
    np.testing.assert_allclose(mesh.electrode_centres / scale, centres, atol=2e-3)


def test_refined_cylinder_converges_at_second_order():
    mesh = cylinder(1, 0.5, Ring(2, 0.8, height=0.5), size=0.6)
    surface, errors = pickle.loads(pickle.dumps(mesh.surface)), []
    for _ in range(3):
        errors.append(math.pi / 2 - mesh.cell_volumes.sum())
        facets = cell_facets(mesh.cells)[0]
        keys = edge_keys(facets[:, [[0, 1], [0, 2], [1, 2]]])
        flat = np.ptp(mesh.points[facets][:, :, 2], axis=1) < 1e-12
        edges, on_wall = key_edges(np.unique(keys)), np.isin(np.unique(keys), keys[~flat])
        middles = mesh.points[edges].mean(axis=1)
        moved = surface.project(middles)
        np.testing.assert_array_equal(moved[~on_wall], middles[~on_wall])
        np.testing.assert_allclose(np.hypot(*moved[on_wall, :2].T), 1)
        finer = split_at(mesh, edges, np.full(len(edges), 0.5))
        mesh = replace(finer, points=np.vstack([mesh.points, moved]))
    assert errors[0] / errors[2] > 10


def test_box_with_two_rings():
    mesh = box([2, 1, 1], Ring(4, 0.3, height=0.2, z=[0.25, 0.75]), size=0.3)
    assert mesh.cell_volumes.sum() == pytest.approx(2)
    assert mesh.electrode_areas == pytest.approx([0.06] * 8)
    centres = [[x, y, z] for z in (0.25, 0.75) for x, y in [(1, 0), (0, 0.5), (-1, 0), (0, -0.5)]]
    np.testing.assert_allclose(mesh.electrode_centres, centres, atol=1e-9)


def test_ball_with_caps():
    mesh = ball(2, Positions([[0, 0, 2], [2.1, 0, 0]], 1.2), size=0.4, electrode_size=0.1)
    assert mesh.cell_volumes.sum() == pytest.approx(32 * math.pi / 3, rel=0.02)
    assert mesh.electrode_areas == pytest.approx([8 * math.pi * (1 - math.cos(0.3))] * 2, rel=0.01)
    assert np.linalg.norm(mesh.surface.project(np.ones((1, 3)))) == pytest.approx(2)


def test_placing_on_a_coarse_2d_mesh_is_exact():
    mesh = place_electrodes(polygon(SQUARE, Ring(2, 1), size=1), Ring(8, 0.07))
    assert mesh.electrode_areas == pytest.approx([0.07] * 8, rel=1e-4)
    np.testing.assert_allclose(
        mesh.electrode_centres[::2], [[2, 1], [1, 2], [0, 1], [1, 0]], 0, 1e-5
    )
    assert (mesh.cell_volumes.sum(), surface_area(mesh)) == pytest.approx((4, 8))


@pytest.mark.parametrize(("height", "area"), [(None, math.pi * 0.05**2), (0.2, 0.02)])
def test_placing_on_a_thin_3d_mesh_keeps_the_body_and_spares_its_far_side(height, area):
    plate = box([1, 0.04, 1], Positions([[0, 0.02, 0.5]], 0.9, 0.9), size=0.5)
    centres = [[0.21, 0.02, 0.3], [-0.3, -0.02, 0.66]]
    mesh = place_electrodes(plate, Positions(centres, 0.1, height))
    assert mesh.electrode_areas == pytest.approx([area] * 2, rel=0.04)
    np.testing.assert_allclose(mesh.electrode_centres, centres, atol=2e-3)
    assert (mesh.cell_volumes.sum(), surface_area(mesh)) == pytest.approx((0.04, 2.16))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: disk(1, Ring(16, 0.4)), "electrode 2: overlaps or touches electrode 1"),
        (lambda: disk(1, Ring(16, 25)), "electrode 1: .* more than the whole boundary"),
        (lambda: disk(1, Ring(2, [0.1, 0])), "electrode 2: is empty"),
        (lambda: disk(1, Ring(2, 0.1), size=1e-6), "size: .* more than the limit"),
        (lambda: disk(1, Ring(10**9, 0.1)), "more than the limit"),
        (lambda: disk(math.nan, Ring(2, 0.1)), "radius"),
        (lambda: disk(1, Positions([[1, 0], [0, 3]], 0.1)), "electrode 2: .* 2 m off the surface"),
        (lambda: polygon([[0, 0], [2, 1], [2, 0], [0, 2]], Ring(2, 0.1)), "crosses"),
        (lambda: polygon([[0, 0], [1, 0], [2, 0]], Ring(2, 0.1)), "outline"),
        (lambda: cylinder(1, 1, Ring(2, 0.1, z=[0.5, 2])), "electrode 3: there is no surface"),
        (lambda: cylinder(1, 1, Ring(2, 0.3, z=0.1)), "electrode 1: reaches over an edge"),
        (lambda: cylinder(1, 1, Ring(2, 0.3, z=[0.4, 0.6])), "electrode 3: overlaps .* 1"),
        (lambda: ball(1, Ring(2, 0.3, angles=[0, 0])), "electrode 2: overlaps"),
        (lambda: ball(1, Ring(2, 0.3), electrode_size=1e-7), "electrode_size: .* limit"),
        (lambda: box([1, 1, 1], Ring(8, 0.1)), "electrode 2: reaches over an edge"),
    ],
)
def test_bad_shapes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
