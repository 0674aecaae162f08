"""Curved shapes, belts, holes, inner electrodes, plates and rings, against closed forms."""

import json
import math

import numpy as np
import pytest
from running import DATA, ROOT, python
from scipy.special import ellipe, ellipeinc, i0, i1

import eit_fenicsx as eit
from eit_fenicsx.geometry import shapes
from eit_fenicsx.geometry.electrodes import Positions, Ring
from eit_fenicsx.geometry.placement import place_electrodes
from eit_fenicsx.io.mesh.building import missing_area
from eit_fenicsx.io.mesh.read import read_mesh

DISK = {"shape": "disk", "radius": 1, "size": 0.3}
CORE = {"shape": "cylinder", "radius": 0.025, "height": 0.1, "size": 0.02, "electrode_size": 0.008}
ROUGH = {"size": 0.4, "electrode_size": 0.05}
HOLE = {"centre": [0.3, 0], "radius": 0.2}


def problem(mesh, electrodes, four_point=(1, 2, 1, 2), impedance=0):
    protocol = {"four_point": [list(four_point)], "amplitude": 1}
    model = {"conductivity": 1, "contact_impedance": impedance}
    return eit.Problem(mesh=mesh, electrodes=electrodes, protocol=protocol, model=model)


def resistance(*arguments, **options):
    return eit.predict(problem(*arguments, **options))[0]


def metal(mesh, **options):
    """The electrodes' areas, and the quadrature points on them, as the model has them."""
    points = eit.Body(mesh, 1, **options).contact_points
    return np.bincount(points.electrodes, points.weights), points.points


@pytest.mark.parametrize(("degree", "gain"), [(1, 3.5), (2, 12)])
def test_the_wall_of_an_ellipse_converges_to_its_perimeter(degree, gain):
    perimeter = 8 * ellipe(0.75)
    layout = Positions([[2, 0], [0, 0]], [perimeter, 0.5], inside=True)
    mesh = shapes.ellipse([4, 2], layout, size=0.8, degree=degree)
    errors = [metal(mesh, refine=n)[0] / [perimeter, math.pi / 2] - 1 for n in (0, 1)]
    assert (np.abs(errors[0]) > gain * np.abs(errors[1])).all()
    assert np.abs(errors[1]).max() < {1: 2e-3, 2: 1e-5}[degree]


def test_points_off_an_ellipse_return_along_its_normals():
    surface = shapes.ellipse([4, 2], Ring(2, 1), **ROUGH).surface
    turn = np.exp(1j * np.random.default_rng(0).uniform(0, 7, 200))
    feet, normals = np.c_[2 * turn.real, turn.imag], np.c_[turn.real, 2 * turn.imag]
    np.testing.assert_allclose(surface.project(feet - 1e-3 * normals), feet, atol=3e-6)


@pytest.mark.parametrize("clockwise", [False, True])
def test_a_belt_on_an_ellipse_has_even_elliptic_integrals(clockwise):
    mesh = shapes.ellipse([4, 2], Ring(7, 0.02, 90, clockwise), size=0.5, electrode_size=0.005)
    x, y = mesh.electrode_centres.T
    from_top = np.unwrap(np.arctan2(x / 2, y))
    steps = np.arange(7) * 8 * ellipe(0.75) / 7 * (1 if clockwise else -1)
    np.testing.assert_allclose(2 * ellipeinc(from_top, 0.75), steps, atol=1e-4)


def test_belts_on_a_polygon_a_rectangle_a_box_and_its_mesh():
    ring = Ring(8, 0.2, spacing="outline")
    places = [[1.5, 0], [1, 0.5], [0, 0.5], [-1, 0.5]]
    places = np.vstack([places, np.negative(places)])
    clockwise = [[-1.5, -0.5], [-1.5, 0.5], [1.5, 0.5], [1.5, -0.5]]
    for mesh in (
        shapes.polygon(clockwise, ring, **ROUGH),
        shapes.rectangle([3, 1], Ring(8, 0.2), **ROUGH),
        shapes.box([3, 1, 1], ring, size=0.5, electrode_size=0.1),
        place_electrodes(shapes.box([3, 1, 1], Ring(2, 1, height=1), size=0.5), ring),
    ):
        np.testing.assert_allclose(mesh.electrode_centres[:, :2], places, atol=3e-3)
    by_angle = shapes.rectangle([3, 1], Ring(8, 0.2, spacing="angle"), **ROUGH)
    assert by_angle.electrode_centres[1] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("make", [shapes.ball, lambda *a, **k: shapes.cylinder(1, *a, **k)])
def test_a_belt_on_a_round_body_is_even_whatever_its_axis(make):
    ring = Ring(3, 0.3, z=0.6, centre=[0.4, 0], spacing="outline")
    x, y, _ = make(1, ring, size=0.6, electrode_size=0.15).electrode_centres.T
    assert np.degrees(np.arctan2(y, x)) == pytest.approx([0, 120, -120], abs=0.1)


def test_the_thorax_has_its_extents_and_a_groove_at_the_back():
    mesh = shapes.thorax([3, 2], Ring(16, 0.1, 90), size=0.15, electrode_size=0.03)
    assert np.ptp(mesh.points, axis=0) == pytest.approx([3, 2], rel=2e-3)
    centres = mesh.electrode_centres
    np.testing.assert_allclose(centres[:0:-1] * [-1, 1], centres[1:], atol=1e-3)
    assert centres[8, 1] > centres[7, 1] + 0.01
    gaps = np.linalg.norm(centres - np.roll(centres, 1, axis=0), axis=1)
    assert np.ptp(gaps) < 0.03 * gaps.mean()


@pytest.mark.parametrize(
    ("hole", "electrodes"),
    [
        ({}, {"positions": [[1, 0], [0.3, 0]], "width": [6.28, 0.4], "inside": True}),
        ({"holes": [HOLE]}, {"positions": [[1, 0], [0.3, 0.2]], "width": [6.28, 1.26]}),
    ],
)
def test_an_eccentric_annulus(hole, electrodes):
    exact = math.acosh((1 + 0.2**2 - 0.3**2) / (2 * 0.2)) / (2 * math.pi) / 0.5
    linear, refined, quadratic = (
        abs(resistance(DISK | hole | keys | {"thickness": 0.5}, electrodes) / exact - 1)
        for keys in ({}, {"refine": 1}, {"degree": 2})
    )
    assert linear > 3 * refined and refined < 5e-3 and quadratic < 5e-4


def test_inner_electrodes_by_the_images_in_a_disk():
    z = np.array([0.5, -0.1 - 0.4j, 0.2 + 0.3j, -0.6 + 0.1j])

    def potential(at, source):
        return -np.log(abs(at - source) * abs(1 - at * source.conjugate())) / (2 * np.pi)

    exact = sum((-1) ** (a + b) * potential(z[a], z[b]) for a in (2, 3) for b in (0, 1))
    electrodes = {"positions": np.c_[z.real, z.imag], "width": 0.01}
    found = resistance(DISK | {"size": 0.15, "degree": 2}, electrodes, (1, 2, 3, 4))
    assert found == pytest.approx(exact, rel=1e-3)
    electrodes = {"positions": 0.1 * electrodes["positions"], "width": 0.001}
    on_file = {"file": DATA / "eidors_cem/disk16.msh", "degree": 2}
    assert resistance(on_file, electrodes, (1, 2, 3, 4)) == pytest.approx(exact, rel=2e-3)


def test_holes_cut_in_a_mesh_are_round_wherever_they_fall():
    whole, random = read_mesh(DATA / "eidors_cem/disk16.msh"), np.random.default_rng(0)
    for centre in [[-0.08, 0], *random.uniform(-0.05, 0.05, (12, 2))]:
        mesh = place_electrodes(whole, Positions([centre, [0.1, 0]], 0.02, inside=True))
        assert mesh.electrode_areas == pytest.approx([0.02 * math.pi, 0.02], rel=2e-3)
        longest = np.linalg.norm(np.diff(mesh.points[mesh.cells[:, [0, 1, 2, 0]]], axis=1), axis=2)
        plumpness = mesh.cell_volumes / longest.max(axis=1) ** 2  # 0.43 if equilateral
        assert plumpness[np.linalg.norm(mesh.cell_centres - centre, axis=1) < 0.015].min() > 0.03
        lost = whole.cell_volumes.sum() - mesh.cell_volumes.sum()
        assert lost == pytest.approx(math.pi * 1e-4, rel=5e-3)


def test_holes_in_a_unit_and_from_a_table_and_close_to_the_wall(tmp_path):
    (tmp_path / "hole.csv").write_text("x,y\n10,10\n30,10\n10,40\n")
    holes = [{"outline": tmp_path / "hole.csv"}, {"centre": [79.7, 25], "radius": 20}]
    outline = [[0, 0], [100, 0], [100, 50], [0, 50]]
    shape = {"shape": "polygon", "outline": outline, "unit": "mm", "holes": holes, "size": 0.02}
    mesh = problem(shape, {"positions": [[0, 0.02], [0.02, 0.009]], "width": 0.01}).mesh
    assert mesh.cell_volumes.sum() == pytest.approx(4.7e-3 - math.pi * 4e-4, rel=0.01)
    np.testing.assert_allclose(mesh.electrode_centres, [[0, 0.02], [0.02, 0.01]], atol=1e-9)
    body = eit.Body(mesh, 1, refine=1, degree=2)
    radii = np.linalg.norm(body.space.points - [0.0797, 0.025], axis=1)
    assert radii.min() == pytest.approx(0.02) and body.space.points[:, 0].max() == pytest.approx(
        0.1
    )


@pytest.mark.parametrize(
    ("plate", "keys", "error"),
    [
        ({"width": 0.05}, {}, 1.5e-3),
        ({"width": 0.05}, {"degree": 2}, 1e-4),
        ({"width": 0.07, "height": 0.05}, {"degree": 2, "refine": 1}, 1e-5),
    ],
)
def test_a_core_between_end_plates(plate, keys, error):
    electrodes = {"positions": [[0, 0, 0], [0, 0, 0.1]], **plate}
    exact = (0.1 + 2 * 0.01) / (math.pi * 0.025**2)
    assert resistance(CORE | keys, electrodes, impedance=0.01) == pytest.approx(exact, rel=error)
    core = problem(CORE, electrodes)
    assert missing_area(core.mesh, core.settings.electrodes) == 0


def test_rings_round_a_core_by_a_bessel_series():
    """With poor contacts the current enters evenly, and the outer rings are flush with the ends."""
    levels, height, radius = np.array([0.005, 0.095, 0.03, 0.06]), 0.01, 0.025
    waves = np.arange(1, 150)[:, None] * np.pi / 0.1
    means = np.cos(waves * levels) * np.sinc(waves * height / (2 * np.pi))
    gains = (i0(waves * radius) / i1(waves * radius) / waves)[:, 0] / (np.pi * radius * 0.1)
    exact = gains @ ((means[:, 0] - means[:, 1]) * (means[:, 2] - means[:, 3]))
    rings = {"count": 1, "z": levels, "width": 0.157, "height": height}
    found = resistance(CORE | {"degree": 2}, rings, (1, 2, 3, 4), impedance=100)
    assert found == pytest.approx(exact, rel=1e-3)


def test_a_band_that_goes_most_of_the_way_round():
    layout = Positions([[0, 1, 0.5], [0, 0, 1]], [5, 2], [0.3, 2])
    mesh = shapes.cylinder(1, 1, layout, size=0.5, electrode_size=0.2, degree=2)
    assert metal(mesh)[0] == pytest.approx([1.5, math.pi], rel=1e-4)
    assert mesh.electrode_centres[0] == pytest.approx([0, math.sin(2.5) / 2.5, 0.5], abs=2e-3)


def test_plates_and_rings_on_the_mesh_of_a_cylinder():
    layout = [Positions([[0, 0, 0]], 0.2), Ring(1, 0.628, height=0.02, z=0.13)]
    mesh = read_mesh(DATA / "eidors_cem/cylinder16.msh", layout, electrode_size=0.02)
    assert mesh.electrode_areas == pytest.approx([math.pi * 0.01, 0.628 * 0.02], rel=0.01)


@pytest.mark.slow
def test_new_bodies_agree_on_1_and_3_ranks():
    one, three = (json.loads(python(ROOT / "tests/programs/bodies.py", ranks=n)[0]) for n in (1, 3))
    assert len(one) == 3
    for serial, parallel in zip(one, three, strict=True):
        assert parallel == pytest.approx(serial, rel=1e-8)


TWO = {"count": 2, "width": 0.1}


@pytest.mark.parametrize(
    ("mesh", "electrodes", "message"),
    [
        ({"shape": "ellipse", "lengths": [1, 1, 1]}, TWO, "lengths: expected two"),
        ({"shape": "box", "lengths": [1, 1]}, TWO, "lengths: expected three"),
        (CORE | {"holes": [HOLE]}, TWO, "holes does not apply to a cylinder"),
        (DISK | {"holes": [{"radius": 0.1}]}, TWO, "hole 1: give either centre and radius"),
        (DISK | {"holes": [HOLE | {"radius": 1e-9}]}, TWO, "hole 1: is too small"),
        (DISK | {"holes": [HOLE | {"radius": 0.8}]}, TWO, "hole 1: crosses .* the outer wall"),
        (DISK | {"holes": [HOLE | {"radius": 20}]}, TWO, "hole 1: lies outside the outer wall"),
        (DISK | {"holes": [HOLE, HOLE | {"radius": 0.1}]}, TWO, "hole 2: lies inside hole 1"),
        (DISK | {"holes": [HOLE, HOLE]}, TWO, "hole 2: crosses .* hole 1"),
        (DISK, {"angles": [0, 9], "width": 0.1, "spacing": "outline"}, "either angles or spacing"),
        (DISK, {"positions": [[1, 0], [0, 0]], "width": 0.1}, "electrode 2: .* set inside = true"),
        (DISK, {"positions": [[0.5, 0], [0, 0.5]], "width": 0.1}, "1: .* set inside = true"),
        (DISK, {"positions": [[0.15, 0], [0, 0]], "width": 0.2}, "2: overlaps .* electrode 1"),
        (DISK, {"positions": [[0.8, 0]], "width": 0.5, "inside": True}, "1: .* must be narrower"),
        (DISK, {"positions": [[1, 0], [0, 1]], "width": [6.28, 0.1]}, "2: overlaps"),
        (CORE, {"positions": [[0, 0, 0.05]], "width": 0.01}, "electrode 1: .* a cavity for each"),
        (CORE, {"positions": [[0, 0, 0]], "width": 50}, "electrode 1: reaches over an edge"),
        (CORE, {"positions": [[0.01, 0, 0]], "width": 0.05}, "electrode 1: reaches over an edge"),
        (CORE, {"count": 1, "width": 0.157}, "a band needs a height"),
        (CORE, {"count": 1, "width": 0.2, "height": 0.01}, "whole ring, give width = 0.1571"),
        (CORE, {"count": 1, "width": 0.157, "height": 0.02, "z": [0.04, 0.05]}, "2: overlaps"),
        (CORE, {"positions": [[0, 0, 0], [0, 0, 0]], "width": 0.05}, "2: overlaps"),
    ],
)
def test_bad_bodies_are_named(mesh, electrodes, message):
    with pytest.raises(eit.InputError, match=f"problem: .*{message}"):
        _ = problem(mesh, electrodes).mesh


def test_a_whole_wall_cannot_carry_a_smooth_contact():
    mesh = shapes.disk(1, Positions([[1, 0], [0, 0]], 0.3, inside=True), **ROUGH)
    with pytest.raises(eit.InputError, match="electrode 2: has no edge"):
        eit.SmoothContacts(eit.Body(mesh, 1), 0.1)
