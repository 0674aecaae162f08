import importlib
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, ndimage
from scipy.io import loadmat

from eit_fenicsx.errors import InputError
from eit_fenicsx.forward.model import ForwardModel
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.sampling import grid_points
from eit_fenicsx.geometry.shapes import cylinder, disk, polygon
from eit_fenicsx.io.data.reading import read_recording
from eit_fenicsx.io.data.sections import DataSection
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.parametrization.conductivity import LogConductivity
from eit_fenicsx.parametrization.contacts import ConstantContacts
from eit_fenicsx.segmentation import phases
from eit_fenicsx.segmentation.doubts import doubts
from eit_fenicsx.segmentation.field import RandomField
from eit_fenicsx.segmentation.prior import ObjectPrior
from eit_fenicsx.segmentation.segment import segment

ROOT = Path(__file__).parents[2]
OUTLINE = [(-1.2, -0.8), (1.2, -0.8), (1.2, 0.8), (-1.2, 0.8)]
RING = Ring(16, 0.08, first_angle=11.25)
PROTOCOL = standard_protocol(16, "skip", skip=2)
POINTS = grid_points([np.linspace(-1.19, 1.19, 120), np.linspace(-0.79, 0.79, 80)])


def model_of(mesh, conductivity=1.0):
    body = Body(mesh)
    contacts = ConstantContacts(body, 1e-3 / conductivity)
    return ForwardModel(body, LogConductivity(body, conductivity), contacts)


def truth(points):
    x, y = np.moveaxis(points, -1, 0)
    bar = (abs(x + 0.55) < 0.18) & (abs(y) < 0.42)
    return bar + 2 * (np.hypot(x - 0.5, y - 0.2) < 0.28)


@pytest.fixture(scope="module")
def model():
    return model_of(polygon(OUTLINE, RING, size=0.07, electrode_size=0.02))


@pytest.fixture(scope="module")
def fine():
    return model_of(polygon(OUTLINE, RING, size=0.035, electrode_size=0.01), 0.2)


@pytest.fixture(scope="module")
def matrices(fine):
    """Electrode matrices without and with the objects, on another mesh; the water gains 5 %."""
    change = np.log([1.05, 1e-3, 1e3])[truth(fine.body.clusters.centres)]
    return fine.at().values, fine.at(np.pad(change, (0, 16))).values


@pytest.fixture(scope="module")
def data(matrices):
    reference, frame = map(PROTOCOL.voltages, matrices)
    noise = np.random.default_rng(0).normal(0, 3e-4 * reference.std(), (2, len(frame)))
    return Measurements(PROTOCOL, frame + noise[0], reference + noise[1])


@pytest.fixture(scope="module")
def phantoms():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "scripts")
        return importlib.import_module("ktc2023_phantoms")


def overlap(found, kind, truth=truth):
    real, found = truth(POINTS) == kind, found == kind
    return 2 * (real & found).sum() / (real.sum() + found.sum())


def test_objects_and_background_are_found_in_a_rectangle(model, data):
    found = segment(model, data)
    labels, chances = found.labels(POINTS), found.probabilities(POINTS)
    assert min(overlap(labels, 1), overlap(labels, 2)) > 0.85
    assert found.reference_conductivity == pytest.approx(0.2, rel=0.03)
    ratio = found.background_conductivity / found.reference_conductivity
    assert ratio == pytest.approx(1.05, abs=0.01)
    assert found.misfit < 1.5 and found.verdict == "good" and not found.findings
    doubt = 1 - chances.max(axis=-1)
    assert doubt[labels != truth(POINTS)].mean() > 5 * doubt[labels == truth(POINTS)].mean()
    assert found.labels([2, 0]) == -1 and np.isnan(found.probabilities([[2, 0]])).all()


def test_gaps_and_a_noisy_electrode_leave_the_objects(model, data):
    rng = np.random.default_rng(1)
    fault = PROTOCOL.measurements[5, PROTOCOL.channel] * rng.normal(size=16)[PROTOCOL.pattern]
    frame = data.voltages[0] + 0.05 * data.reference.std() * fault
    frame[PROTOCOL.pattern == 9] = np.nan
    reference = np.where(rng.random(len(frame)) < 0.05, np.nan, data.reference)
    labels = segment(model, Measurements(PROTOCOL, frame, reference)).labels(POINTS)
    assert min(overlap(labels, 1), overlap(labels, 2)) > 0.8


@pytest.mark.parametrize("factor", [1, 0.9])
def test_a_change_of_the_water_alone_gives_no_object(model, data, factor):
    found = segment(model, replace(data, voltages=factor * data.reference))
    assert not found.labels(POINTS).any()
    assert found.reference_conductivity / found.background_conductivity == pytest.approx(
        factor, abs=0.002
    )


def test_spikes_are_named_and_leave_the_objects(model, data):
    frame = data.voltages[0].copy()
    frame[[40, 171]] += 30 * data.reference.std()
    found = segment(model=model, data=replace(data, voltages=frame), prior={"size": 0.3})
    assert {datum for finding in found.findings for datum in finding.data} == {41, 172}
    labels = found.labels(POINTS)
    assert min(overlap(labels, 1), overlap(labels, 2)) > 0.85


def test_unlike_objects_may_almost_touch(fine, model):
    def pair(points):
        x, y = np.moveaxis(points, -1, 0)
        return (abs(abs(x) - 0.23) < 0.2) * (abs(y) < 0.4) * np.where(x < 0, 1, 2)

    change = np.log([1, 1e-3, 1e3])[pair(fine.body.clusters.centres)]
    frame = fine.voltages(PROTOCOL, np.pad(change, (0, 16)))
    found = segment(model, Measurements(PROTOCOL, frame, fine.voltages(PROTOCOL)))
    labels = found.labels(POINTS)
    assert min(overlap(labels, 1, pair), overlap(labels, 2, pair)) > 0.9
    assert sorted(item.kind for item in found.objects) == ["conductive", "resistive"]


def test_a_smooth_change_is_doubted(fine, model):
    x, y = fine.body.clusters.centres.T
    frame = fine.voltages(PROTOCOL, np.pad(0.5 * np.sin(3 * x) * np.cos(2 * y), (0, 16)))
    found = segment(model, Measurements(PROTOCOL, frame, fine.voltages(PROTOCOL)))
    assert found.verdict == "doubtful" and [item.kind for item in found.findings] == ["undecided"]
    unfit = replace(found, phases=replace(found.phases, misfit=4.0))
    assert "misfit" in [item.kind for item in doubts(unfit)]


def test_the_update_is_the_posterior_of_the_linear_model():
    rng = np.random.default_rng(2)
    derivatives, predicted, target = rng.normal(size=(2, 9, 6)), *rng.normal(size=(2, 9))
    errors = np.diag(rng.uniform(0.5, 2, 9))
    fields = np.kron([[1, phases.CORRELATION], [phases.CORRELATION, 1]], np.eye(6))
    prior = linalg.block_diag(fields, phases.BACKGROUND_DRIFT**2)
    matrix = np.column_stack([*derivatives, predicted])
    pull = matrix.T @ np.linalg.inv(2 * errors)
    covariance = np.linalg.inv(np.linalg.inv(prior) + pull @ matrix)

    found = phases._update(derivatives, predicted, target, errors, excess=2)
    means = np.append(found.means, found.background - 1)
    assert means == pytest.approx(covariance @ pull @ target)
    variances = found.spreads(np.eye(6)).ravel() ** 2 - phases.LEAST_SPREAD**2
    assert variances == pytest.approx(covariance.diagonal()[:-1], abs=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_field_has_the_matern_correlation(dim):
    field = RandomField.covering(np.array([[-1.0] * dim, [1.0] * dim]), 0.4, 2.5, 1500)
    distances = np.linspace(0, 0.8, 9)
    basis = field.basis(np.outer(distances, np.ones(dim) / np.sqrt(dim)))
    r = np.sqrt(5) * distances / 0.4
    assert basis @ basis[0] == pytest.approx((1 + r + r**2 / 3) * np.exp(-r), abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: replace(d, reference=None), "needs a reference"),
        (lambda d: replace(d, voltages=d.voltages * np.nan), "share 0 data"),
        (lambda d: replace(d, voltages=d.voltages * 1e3), "sign and unit"),
        (lambda d: replace(d, voltages=d.voltages * 0), "sign and unit"),
        (lambda d: replace(d, reference=-d.reference), "sign and unit"),
        (lambda d: replace(d, reference=0 * d.reference), "sign and unit"),
        (lambda d: replace(d, voltages=-d.voltages, reference=-d.reference), "opposite sign"),
        (lambda d: replace(d, voltages=d.voltages + 0j, reference=d.reference + 0j), "real"),
        (lambda d: Measurements(standard_protocol(8), np.ones(64), np.ones(64)), "8 electrodes"),
    ],
)
def test_unusable_data_are_refused(model, data, change, message):
    with pytest.raises(InputError, match=message):
        segment(model, change(data))


@pytest.mark.parametrize("setting", [{"size": 0}, {"share": np.nan}, {"clearance": "wide"}])
def test_a_bad_prior_is_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        ObjectPrior(**setting)


def test_a_misspelt_key_of_the_prior_gets_advice(model, data):
    with pytest.raises(InputError, match=r"'sise' is an unknown key. Did you mean 'size'"):
        segment(model, data, {"sise": 0.2})


def test_levels_keep_the_challenge_counts(phantoms):
    data = Measurements(phantoms.challenge_protocol(), np.ones(2356))
    kept = [np.isfinite(phantoms.ktc2023.withhold(data, k).voltages).sum() for k in range(1, 8)]
    assert kept == [2356, 1624, 1404, 1200, 1012, 630, 513]


def test_another_tank_with_the_same_settings(public_data):
    model = model_of(disk(0.14, Ring(16, 0.025, 90, True), 0.07, size=0.008, electrode_size=0.003))
    folder = public_data / "kit4"
    section = DataSection(file=folder / "datamat_4_4.mat", reference=folder / "datamat_1_0.mat")
    points = grid_points([np.linspace(-0.14, 0.14, 100)] * 2)
    labels = segment(model, read_recording(section, None, 16)).labels(points)
    for kind, place in (1, (0.02, -0.065)), (2, (0.065, -0.01)):
        assert ndimage.label(labels == kind)[1] == 1
        assert np.linalg.norm(points[labels == kind].mean(axis=0) - place) < 0.02


def test_demo_on_a_real_target_at_the_hardest_level(public_data, phantoms, tmp_path):
    folder = public_data / "ktc2023"
    shutil.copy(folder / "ref.mat", tmp_path)
    shutil.copy(folder / "data1.mat", tmp_path / "data12.mat")
    command = [sys.executable, ROOT / "demos" / "ktc2023.py", tmp_path, tmp_path / "out", "7"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "513 data" in run.stdout
    image = loadmat(tmp_path / "out" / "12.mat")["reconstruction"]
    truths = [loadmat(folder / f"true{k}.mat")["truth"] for k in (1, 2, 3, 4)]
    assert phantoms.score(truths[0], image) > 0.85
    # The known sum for images of water alone checks the score itself.
    assert sum(phantoms.score(t, 0 * t) for t in truths) == pytest.approx(1.057, abs=5e-4)


def test_a_ball_is_found_in_a_cylinder():
    ring, centre = Ring(8, 0.3, height=0.3, z=[0.4, 1.0]), [0.35, -0.2, 0.85]
    coarse, fine = (model_of(cylinder(1, 1.4, ring, size, size / 1.5)) for size in (0.2, 0.15))
    ball = np.linalg.norm(fine.body.clusters.centres - centre, axis=1) < 0.35
    frame = fine.voltages(PROTOCOL, np.pad(-6.0 * ball, (0, 16)))
    points = grid_points([np.linspace(-1, 1, 21)] * 2 + [np.linspace(0, 1.4, 15)])
    labels = segment(coarse, Measurements(PROTOCOL, frame, fine.voltages(PROTOCOL))).labels(points)
    assert not (labels == 2).any()
    assert np.linalg.norm(points[labels == 1].mean(axis=0) - centre) < 0.1
    assert (labels == 1).sum() * 0.1**3 == pytest.approx(4 / 3 * np.pi * 0.35**3, rel=0.35)
