import re
from dataclasses import replace

import numpy as np
import pytest
from made_up import made_up_result, unit_box

from eit_fenicsx.report import plots
from eit_fenicsx.report.charts import WIDTH, Chart, Marks, Panel, lay_out


def drawn(chart, style, logarithmic=False):
    """Read the first panel's marks back through the ticks, as a user would: (pieces, x, y)."""
    layout = lay_out(chart)
    path = dict(layout["panels"][0]["paths"])[style]
    pixels = np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", path), float).T + 3 * (style == "faults")
    values = []
    for axis, ticks in enumerate([layout["ticks"], layout["panels"][0]["ticks"]]):
        named = [float(text.replace("−", "-")) for _, text in ticks]
        named = np.log(named) if axis and logarithmic else named
        values.append(np.polyval(np.polyfit([p for p, _ in ticks], named, 1), pixels[axis]))
    return path.count("M"), values[0], np.exp(values[1]) if logarithmic else values[1]


@pytest.mark.parametrize("y", [[3, -1, 2], [1, 1 + 1e-7, 1 - 2e-7], [2e30, 1e29, 0]])
def test_ticks_name_the_marks(y):
    chart = Chart("x", [Panel("y", [Marks("dots", np.array([1, 2, 4]), np.array(y))])])
    _, across, up = drawn(chart, "dots")
    np.testing.assert_allclose(across, [1, 2, 4], atol=0.002)
    np.testing.assert_allclose(up, y, rtol=0, atol=0.002 * np.ptp(y))


@pytest.mark.parametrize("largest", [30e-3, 1e15])
def test_widely_different_contacts_get_a_logarithmic_axis(largest):
    result = made_up_result(unit_box(2, 1))
    sizes = np.array([[1e-3, 2e-3, largest, 1e-3]])
    result = replace(result, images={"1": replace(result.image(), contact_impedance=sizes)})
    np.testing.assert_allclose(drawn(plots.draw_contacts(result), "discs", True)[2], sizes[0], 0.02)


def test_a_difference_fit_shows_changes():
    result = made_up_result(unit_box(2, 2))
    for shown, base in (result, result.reference), (replace(result, reference=None), 0):
        (panel,) = plots.draw_fit(shown).panels
        unit = {"(mV)": 1e-3, "(µV)": 1e-6}[panel.label[-4:]]
        np.testing.assert_allclose(panel.marks[1].y * unit, result.measured[0] - base)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draw", [plots.draw_fit, plots.draw_residual])
@pytest.mark.parametrize("fault", [1e37, 1e308, 0, np.nan])
def test_discounted_values_are_marked_and_do_not_set_the_axes(draw, fault):
    result = made_up_result(unit_box(2, 2))
    mild = replace(result, discounted=np.arange(16)[None] == 6)
    wild = replace(mild, measured=np.where(mild.discounted, fault, result.measured))
    first, second = (lay_out(draw(shown))["panels"][0] for shown in (mild, wild))
    assert (first["label"], first["ticks"]) == (second["label"], second["ticks"])
    assert drawn(draw(wild), "faults")[1] == pytest.approx([7], abs=0.01)
    assert drawn(draw(wild), "dots")[0] == 15


@pytest.mark.parametrize(
    ("numbers", "pieces"),
    [([1, 2, 3, 4], 1), ([1, 2, 4, 5], 2), ([5, 10, 15, 20], 1), ([9, 1, 2, 5], 3)],
)
def test_a_missing_frame_breaks_the_curve(numbers, pieces):
    result = replace(made_up_result(unit_box(2, 1), frames=4), frame_numbers=np.array(numbers))
    assert drawn(plots.draw_misfit_curve(result), "line")[0] == pieces


def test_a_long_curve_is_thinned_but_keeps_its_peaks_and_gaps():
    result = made_up_result(unit_box(2, 1), frames=20_000, methods=["1"])
    result.image().misfit[[777, 15_001]] = 5, 0.1
    numbers = np.delete(np.arange(1, 20_501), slice(9_000, 9_500))
    chart = plots.draw_misfit_curve(replace(result, frame_numbers=numbers, frame_rate=None))
    pieces, x, y = drawn(chart, "line")
    assert pieces == 2
    assert len(x) <= 2 * WIDTH + 4
    assert (y.min(), y.max()) == pytest.approx((0.1, 5), abs=0.01)
    assert (x[y.argmin()], x[y.argmax()]) == pytest.approx((15_502, 778), abs=10)


def test_the_mean_of_a_difference_film_is_in_per_cent():
    result = made_up_result(unit_box(2, 1), frames=2)
    values = 0.3 * np.array([[1.1, 1.1], [0.5, 1.0]])
    result = replace(result, images={"1": replace(result.image(), conductivity=values)})
    assert drawn(plots.draw_time_curve(result), "line")[2] == pytest.approx([10, -25], abs=0.05)
    absolute = plots.draw_time_curve(replace(result, reference=None))
    assert drawn(absolute, "line")[2] == pytest.approx([0.33, 0.225], abs=1e-3)
