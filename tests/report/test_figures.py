from dataclasses import replace

import numpy as np
import pytest
from made_up import PEAK, made_up_result, tank, unit_box
from PIL import Image

from eit_fenicsx.errors import InputError
from eit_fenicsx.findings import Finding
from eit_fenicsx.geometry import shapes, slices
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.sampling import locate
from eit_fenicsx.report import images, raster
from eit_fenicsx.report.body import draw_body
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.panels import Panel, draw_cross_sections, draw_slices
from eit_fenicsx.report.sections import SectionView
from eit_fenicsx.report.style import DPI, RED, rgb, save_figure


@pytest.fixture
def texts(monkeypatch):
    """What is written on any canvas, as (text, place in inches, colour)."""
    found = []

    def recording(method):
        def write(canvas, place, text, size, *more, **options):
            found.append((text, np.array(place), more[0] if more else None))
            method(canvas, place, text, size, *more, **options)

        return write

    for name in "write", "write_upwards":
        monkeypatch.setattr(Canvas, name, recording(getattr(Canvas, name)))
    return found


def colour_at(canvas, place):
    return np.array(canvas.image.getpixel([round(DPI * x) for x in place]))


def read_off(texts, label, value):
    """Return where a value lies along the first axis with this label, by its ticks' texts."""
    end = next(k for k, (text, *_) in enumerate(texts) if text == label)
    (first, a, _), (second, b, _) = texts[end - 2 : end]
    first, second = (float(text.replace("−", "-")) for text in (first, second))
    return a + (b - a) * (value - first) / (second - first)


def place_of(texts, point, names="xy"):
    across, up = (read_off(texts, f"{n} (m)", x) for n, x in zip(names, point, strict=True))
    return across[0], up[1]


def redness(canvas, place):
    red, _, blue = colour_at(canvas, place)
    return red - blue


@pytest.mark.parametrize(
    ("difference", "label"), [(True, "Change (%)"), (False, "Conductivity (S/m)")]
)
def test_image_shows_targets_and_numbers_in_their_places(texts, difference, label):
    canvas = images.draw_image(made_up_result(tank(2), difference=difference))
    assert redness(canvas, place_of(texts, PEAK[:2])) > 50
    assert redness(canvas, place_of(texts, (-0.04, -0.03))) < -50
    assert abs(redness(canvas, place_of(texts, (-0.04, 0.06)))) < 8
    assert label in [text for text, *_ in texts]
    numbers = {int(text): place for text, place, _ in texts if text.isdecimal() and text != "0"}
    assert sorted(numbers) == list(range(1, 17))
    for number, place in numbers.items():
        seen = complex(*(place - place_of(texts, (0, 0)))).conjugate()
        assert abs(np.angle(seen / np.exp(1j * np.pi / 8 * (number - 1)))) < 0.02


def test_planes_pass_through_the_change_by_the_largest_factor(texts):
    result = made_up_result(tank(3))
    point = images.strongest_point(result)
    assert result.sample(point) == result.conductivity.max()
    canvas = images.draw_image(result)
    for names, axis in ("xy", 2), ("xz", 1), ("yz", 0):
        beside_the_marker = np.delete(point, axis) - 0.01
        assert redness(canvas, place_of(texts, beside_the_marker, names)) > 50
        del texts[: [text[:3] for text, *_ in texts].index(f"{'xyz'[axis]} =")]
    values = result.image().conductivity.copy()
    values[0, 5] = 0.15  # less in S/m than the peak
    halved = replace(result, images={"1": replace(result.image(), conductivity=values)})
    assert halved.sample(images.strongest_point(halved)) == 0.15


@pytest.mark.parametrize("difference", [True, False])
def test_a_halving_is_as_blue_as_a_doubling_is_red(difference):
    result = made_up_result(unit_box(2, 2), difference=difference)
    values = 0.3 * np.array([[1, 2, 0.5, 4, 1, 1, 1, 1]])
    result = replace(result, images={"1": replace(result.image(), conductivity=values)})
    (shown,) = images.image_maps(result)
    shares = shown.scale.shares(shown.values)[np.argsort(result.clusters.labels)]
    np.testing.assert_allclose(shares[:4], [0.5, 0.75, 0.25, 1])


def test_an_imaginary_part_stays_linear_and_an_uneven_background_shows_its_change():
    result = made_up_result(unit_box(2, 2), phase=-0.2, difference=False)
    real, imaginary = images.image_maps(result)
    assert (real.scale.origin, imaginary.scale.origin) == (0, None)
    uneven = replace(result, reference_conductivity=np.linspace(1, 2, 8) + 0j)
    assert ["%" in shown.label for shown in images.image_maps(uneven)] == [False, False, True, True]


def test_a_long_title_names_the_frame_and_is_not_clipped(texts):
    film = made_up_result(unit_box(2, 2), frames=2, phase=0.3)
    film = replace(film, frequencies=np.full(2, 123456.0), frame_numbers=np.array([1001, 1002]))
    shown = images.image_maps(film, frame=1)[1]
    assert shown.title.endswith("imaginary part, frame 1002, 123456 Hz")
    pixels = np.asarray(images.draw_map(film.mesh, shown, np.zeros(2)).image)
    assert (pixels[:50, :5] == 255).all() and (pixels[:50, 5:50] < 255).any()


@pytest.mark.parametrize("verdict", ["good", "doubtful", "unusable"])
def test_only_a_bad_verdict_is_stamped(texts, verdict):
    result = replace(made_up_result(unit_box(2, 2)), findings=(Finding("a", "b", verdict=verdict),))
    canvas = images.draw_image(result)
    stamped = any(text.startswith(verdict.upper()) for text, *_ in texts)
    assert stamped == (verdict != "good") == (redness(canvas, (0.1, 0.1)) > 50)


@pytest.mark.parametrize("mesh", [tank(2), tank(3), unit_box(3, 2)])
def test_every_electrode_is_numbered(texts, mesh):
    draw_body(mesh)
    numbers = {text for text, *_ in texts if text.isdecimal()}
    assert numbers - {"0"} == {str(k + 1) for k in range(mesh.electrode_count)}


def test_a_png_holds_the_picture(tmp_path):
    canvas = Canvas(0.3, 0.22)
    canvas.show(Box(0, 0, 0.3, 0.22), np.random.default_rng(0).integers(256, size=(33, 45, 3)))
    path = save_figure(canvas, tmp_path / "a.png")
    with Image.open(path) as checked, Image.open(path) as read:
        checked.verify()  # the checksums
        np.testing.assert_array_equal(read, canvas.image)


def test_highlight_counts_from_0(texts):
    canvas = draw_body(tank(2), [2])
    assert [text for text, _, colour in texts if colour == RED] == ["3"]
    third = place_of(texts, tank(2).electrode_centres[2])
    np.testing.assert_array_equal(colour_at(canvas, third), rgb(RED))
    with pytest.raises(InputError, match="highlight"):
        draw_body(tank(2), [16])


@pytest.mark.parametrize(
    ("mesh", "plane"), [(tank(2), None), (unit_box(2, 4), None), (tank(3), (1, 0.013))]
)
@pytest.mark.parametrize("pixels", [2, 90])
def test_each_pixel_shows_a_cell_that_holds_its_centre(mesh, plane, pixels):
    cut = raster.section(mesh, plane, pixels)
    rows, columns = cut.cells.shape
    left, right, bottom, top = cut.extent
    shares = (np.indices((rows, columns))[::-1].transpose(1, 2, 0) + 0.5) / (columns, rows)
    points = np.array([left, bottom]) + shares * (right - left, top - bottom)
    points = np.insert(points, *plane, axis=-1) if plane else points
    inside = cut.cells >= 0
    np.testing.assert_array_equal(inside, locate(mesh, points) >= 0)
    corners = mesh.points[mesh.cells[cut.cells[inside]]]
    edges, offsets = corners[:, 1:] - corners[:, :1], points[inside] - corners[:, 0]
    weights = np.linalg.solve(edges.mT, offsets[..., None])
    assert weights.min() > -1e-9
    assert weights.sum(axis=1).max() < 1 + 1e-9


@pytest.mark.parametrize("direction", [(-68.0, 18.0), (130.0, -40.0)])
def test_depth_order_agrees_with_rays(direction):
    mesh, planes = unit_box(3, 3), ((1, 0.5), (2, 0.25), (2, 0.75))
    _, numbers = raster.slice_view(mesh, planes, direction)
    right, up, towards = raster.camera(direction)
    side = 1.02 * max(np.abs(right).sum(), np.abs(up).sum())
    steps = side * ((np.arange(raster.PIXELS) + 0.5) / raster.PIXELS - 0.5)
    origins = 0.5 + steps[:, None, None] * up + steps[None, :, None] * right
    heights = [np.full(numbers.shape, -9.0)]
    for axis, level in planes:
        height = (level - origins[..., axis]) / towards[axis]
        inside = (np.abs(origins + height[..., None] * towards - 0.5) <= 0.5).all(axis=-1)
        heights.append(np.where(inside, height, -np.inf))
    assert set(np.unique(numbers)) == {-1, 0, 1, 2}
    np.testing.assert_array_equal(numbers, np.argmax(heights, axis=0) - 1)


def test_only_contacts_that_face_the_viewer_are_green():
    mesh = unit_box(3, 2)
    row = [("", mesh, np.zeros(len(mesh.cells)), mesh.facet_electrodes == k) for k in (2, 3)]
    front, back = (
        np.asarray(draw_slices([[panel]]).image).astype(int)[60:410, 20:370] for panel in row
    )
    assert (front[..., 1] - front[..., 0] > 60).mean() > 0.2
    assert not (back[..., 1] - back[..., 0] > 60).any()


def test_panels_share_cuts_and_scales(monkeypatch, texts, tmp_path):
    cuts, cut = [], slices.cut
    monkeypatch.setattr(slices, "cut", lambda *given: cuts.append(given) or cut(*given))
    coarse, fine = unit_box(3, 1), unit_box(3, 2)
    rows = [
        [("$x^{$", fine, np.full(48, 2.0)), ("b", coarse, np.full(6, 0.5))],
        [None, Panel("c", coarse, np.full(6, 0.5), quantity="$Term_$")],
    ]
    figure = draw_cross_sections(rows)
    assert len(cuts) == 4  # the cells and the boundary of each mesh
    places = {text: place for text, place, _ in texts}
    first, second, third = (
        colour_at(figure, places[title] + (0, 1)) for title in ("$x^{$", "b", "c")
    )
    assert list(first) == list(third) != list(second)
    labels = [text for text, *_ in texts if text.endswith(("conductivity", "_$"))]
    assert labels == ["Shifted log-conductivity", "$Term_$"]
    assert save_figure(figure, tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    for path in tmp_path / "a.doc", tmp_path / "no" / "a.png":
        with pytest.raises(InputError, match=path.name):
            save_figure(figure, path)
    for bad in [[None]], [[("a", fine, np.ones(6))]], [[("a", coarse, np.ones(6), [1])]]:
        with pytest.raises(InputError, match="panel"):
            draw_slices(bad)


def test_a_plane_midway_between_two_rings_numbers_one_of_them(texts):
    mesh = shapes.cylinder(1, 2, Ring(4, 0.4, z=[0.5, 1.5]), size=0.5, electrode_size=0.2)
    SectionView(Canvas(3, 3), Box(0, 0, 3, 3), mesh, (2, 1.0)).number_electrodes()
    assert sorted(text for text, *_ in texts) in (list("1234"), list("5678"))
