import numpy as np
import pytest
from matplotlib import colormaps

from eit_fenicsx.report.scales import Scale


def read(scale):
    shares, texts = zip(*scale.ticks(), strict=True)
    assert len(set(texts)) == len(texts) >= 3
    return shares, np.array([float(text.replace("−", "-")) for text in texts])


@pytest.mark.parametrize(
    ("values", "centre"),
    [([0.1, 5], 0.3), ([0.3], 0.3), ([0], 0), ([np.nan], 1), ([1.000001], 1), ([-1e200], 1e-9)],
)
def test_ticks_name_the_colours_beside_them(values, centre):
    scale = Scale.diverging(np.array(values, dtype=float), centre)
    shares, named = read(scale)
    np.testing.assert_allclose(
        np.interp(named, [scale.low, centre, scale.high], [0, 0.5, 1]), shares, atol=0.005
    )


@pytest.mark.parametrize("factor", [1.001, 1.3, 1.99, 2, 3.7, 12, 1000, 1e6])
@pytest.mark.parametrize("centre", [0.20019, 8e-8, 1])
def test_logarithmic_ticks_name_the_colours_beside_them(factor, centre):
    conductivity = read(Scale.logarithmic(np.array([centre / factor]), centre))
    change = read(Scale.per_cent(np.array([100 * (factor - 1)])))
    for shares, ratios in (
        (conductivity[0], conductivity[1] / centre),
        (change[0], 1 + change[1] / 100),
    ):
        assert 5 <= len(shares) <= 13
        np.testing.assert_allclose(0.5 + np.log(ratios) / np.log(factor) / 2, shares, atol=0.005)


def test_a_blank_image_stays_white():
    blank = np.array([-1e-5, 1e-5])
    for scale, values in (
        (Scale.per_cent(blank), blank),
        (Scale.linear_per_cent(blank), blank),
        (Scale.logarithmic(1 + blank / 100, 1), 1 + blank / 100),
    ):
        np.testing.assert_allclose(scale.shares(values), 0.5, atol=0.01)


@pytest.mark.filterwarnings("error")
def test_values_without_a_logarithm():
    values = np.array([0, -1, 0.5, 1e-300, np.inf, np.nan])
    colours = Scale.logarithmic(values, 1).colours(values).tolist()
    assert colours[0] == colours[1] == colours[3] == [5, 48, 97] != colours[2]
    assert colours[4:] == [[103, 0, 31], [140, 140, 140]]
    assert Scale.logarithmic(np.array([-1.0, 2.0]), 0.0) == Scale(-2, 0, 2)


def test_colours_are_those_that_matplotlib_knows():
    values = np.linspace(0, 1, 50)
    for scale, name in (Scale(0, 0.5, 1), "RdBu_r"), (Scale.sequential(values), "viridis"):
        np.testing.assert_allclose(
            scale.colours(values) / 255, colormaps[name](values)[:, :3], atol=0.05
        )
