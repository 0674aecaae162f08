import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from made_up import PEAK, made_up_result, tank, unit_box
from matplotlib.colors import to_rgb

from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry import slices
from eit_fenicsx.report import images, plots, raster
from eit_fenicsx.report.body import draw_body
from eit_fenicsx.report.panels import Panel, draw_cross_sections, draw_slices
from eit_fenicsx.report.style import RED, Scale, save_figure


def rendered(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)


def redness(figure, axes, point):
    x, y = axes.transData.transform(point).astype(int)
    red, _, blue = rendered(figure)[y, x]
    return red - blue


def test_image_shows_targets_and_numbers_in_their_places():
    figure = images.draw_image(made_up_result(tank(2)))
    axes, bar = figure.axes
    assert redness(figure, axes, PEAK[:2]) > 50
    assert redness(figure, axes, (-0.04, -0.03)) < -50
    assert abs(redness(figure, axes, (-0.04, 0.06))) < 8
    assert "S/m" in bar.get_ylabel()
    assert len(axes.texts) == 16
    for text in axes.texts:
        turn = complex(*text.get_position()) / np.exp(1j * np.pi / 8 * (int(text.get_text()) - 1))
        assert abs(np.angle(turn)) < 0.02


def test_planes_pass_through_the_strongest_change():
    result = made_up_result(tank(3))
    point = images.strongest_point(result)
    assert result.sample(point) == result.conductivity.max()
    figure = images.draw_image(result)
    for axes, axis in zip(figure.axes, (2, 1, 0), strict=False):
        beside_the_marker = np.delete(point, axis) - 0.01
        assert redness(figure, axes, beside_the_marker) > 50


@pytest.mark.parametrize("mesh", [tank(2), tank(3), unit_box(3, 2)])
def test_every_electrode_is_numbered(mesh):
    numbers = {text.get_text() for axes in draw_body(mesh).axes for text in axes.texts}
    assert numbers - set("xyz") == {str(k + 1) for k in range(mesh.electrode_count)}


def test_highlight_counts_from_0():
    texts = draw_body(tank(2), [2]).axes[0].texts
    assert [t.get_text() for t in texts if to_rgb(t.get_color()) == to_rgb(RED)] == ["3"]
    with pytest.raises(InputError, match="highlight"):
        draw_body(tank(2), [16])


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
    front, back = (axes.images[0].get_array().astype(int) for axes in draw_slices([row]).axes[:2])
    assert (front[..., 1] - front[..., 0] > 60).mean() > 0.2
    assert not (back[..., 1] - back[..., 0] > 60).any()


def test_panels_share_cuts_and_scales(monkeypatch, tmp_path):
    cuts, cut = [], slices.cut
    monkeypatch.setattr(slices, "cut", lambda *given: cuts.append(given) or cut(*given))
    coarse, fine = unit_box(3, 1), unit_box(3, 2)
    rows = [
        [("$x^{$", fine, np.full(48, 2.0)), ("b", coarse, np.full(6, 0.5))],
        [None, Panel("c", coarse, np.full(6, 0.5), quantity="$Term_$")],
    ]
    figure = draw_cross_sections(rows)
    assert len(cuts) == 4  # the cells and the boundary of each mesh
    first, second, third = (a.images[0].get_array()[9, 9] for a in figure.axes if a.images)
    assert list(first) == list(third) != list(second)
    labels = [axes.get_ylabel() for axes in figure.axes if not axes.images]
    assert labels == ["Shifted log-conductivity", "$Term_$"]
    assert save_figure(figure, tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    for path in tmp_path / "a.doc", tmp_path / "no" / "a.png":
        with pytest.raises(InputError, match=path.name):
            save_figure(figure, path)
    for bad in [[None]], [[("a", fine, np.ones(6))]], [[("a", coarse, np.ones(6), [1])]]:
        with pytest.raises(InputError, match="panel"):
            draw_slices(bad)


@pytest.mark.parametrize(
    ("values", "centre"),
    [([0.1, 5], 0.3), ([0.3], 0.3), ([0], 0), ([np.nan], 1), ([1.000001], 1), ([-1e200], 1e-9)],
)
def test_ticks_name_the_colours_beside_them(values, centre):
    scale = Scale.diverging(np.array(values, dtype=float), centre)
    shares, texts = zip(*scale.ticks(), strict=True)
    named = np.array([float(text.replace("−", "-")) for text in texts])
    assert len(set(texts)) == len(texts) >= 3
    np.testing.assert_allclose(
        np.interp(named, [scale.low, centre, scale.high], [0, 0.5, 1]), shares, atol=0.005
    )


def test_a_difference_fit_shows_changes():
    result = made_up_result(unit_box(2, 2))
    for shown, base in (result, result.reference), (replace(result, reference=None), 0):
        axes = plots.draw_fit(shown).axes[0]
        unit = {"(mV)": 1e-3, "(µV)": 1e-6}[axes.get_ylabel()[-4:]]
        np.testing.assert_allclose(axes.lines[1].get_ydata() * unit, result.measured[0] - base)


def test_pyplot_stays_out():
    code = "import sys, eit_fenicsx.outputs; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
