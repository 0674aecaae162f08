from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.imaging.reconstruction import Imaging
from eit_fenicsx.measurement.patterns import standard_protocol

TANK = {
    "mesh": {
        "shape": "disk",
        "radius": 0.1,
        "thickness": 0.05,
        "size": 0.008,
        "electrode_size": 0.003,
    },
    "electrodes": {"count": 16, "width": 0.02},
}
BALL = {"centre": [0.04, -0.02], "radius": 0.02, "conductivity": 0.1}
TRUTH = {"conductivity": 0.4, "contact_impedance": 5e-3, "inclusions": [BALL], "refine": 1}


def measure(protocol=None, **truth):
    protocol = protocol or {"drive": "adjacent"}
    return eit.simulate(eit.Problem(**TANK, protocol=protocol, simulation=TRUTH | truth))


def problem(data, model=None, **sections):
    return eit.Problem(**TANK, data=data, model={"clusters": 400} | (model or {}), **sections)


def miss(result, centre=BALL["centre"], sign=-1, method=None, frame=None):
    """The distance from the image's strongest change of this sign to `centre`."""
    values = result.image(method).conductivity[result.frame if frame is None else frame]
    return np.linalg.norm(result.clusters.centres[(sign * values.real).argmax()] - centre)


@pytest.fixture(scope="module")
def data():
    return measure()


@pytest.mark.parametrize("kind", ["difference", "absolute"])
def test_every_method_finds_the_object_and_the_background(data, kind):
    frames = data if kind == "difference" else replace(data, reference=None)
    result = eit.reconstruct(problem(frames), ["resummed", "1", "3", "2,2", "map", "tv"])
    for method in result.images:
        assert miss(result, method=method) < 0.012, method
    np.testing.assert_allclose(result.reference_conductivity, 0.4, rtol=0.04)
    assert np.median(result.image().contact_impedance) == pytest.approx(5e-3, rel=0.25)
    assert result.sample([BALL["centre"]], method="tv")[0] == pytest.approx(0.1, abs=0.05)
    assert 0.5 < result.image("map").misfit[0] < 1.2
    assert (
        np.sqrt(np.mean((result.image("map").predicted - result.measured) ** 2))
        < 1e-3 * result.measured.max()
    )


def test_the_noise_level_is_estimated():
    data = measure(noise={"of_each": 3e-3})
    noise = eit.reconstruct(problem(data)).estimates["noise"]
    assert noise["noise_of_each"] == pytest.approx(3e-3 * np.sqrt(2), rel=0.2)  # of two frames


def test_what_is_set_is_used():
    data = measure(refine=0)
    model = {"conductivity": 0.8, "contact_impedance": 2.5e-3}
    prior = {"deviation": 0.3, "correlation_length": 0.03, "contact_deviation": 0}
    result = eit.reconstruct(problem(data, model, prior=prior, noise={"volts": 1e-5}), 1)
    np.testing.assert_allclose(result.reference_conductivity, 0.8)
    np.testing.assert_allclose(result.image().contact_impedance, 2.5e-3)
    np.testing.assert_allclose(result.noise, 1e-5, rtol=1e-3)
    assert result.estimates["background"]["gain"] == pytest.approx(2, rel=0.02)
    assert result.estimates["prior"]["deviation"] == 0.3
    assert (result.image().deviation <= 0.3 * result.conductivity).all()


@pytest.mark.parametrize("impedance", [0, 1e-14])
def test_perfect_contacts(impedance):
    data = measure(contact_impedance=impedance)
    for model in {}, {"contact_impedance": impedance}:
        result = eit.reconstruct(problem(replace(data, reference=None), model))
        assert miss(result) < 0.012
        assert np.median(result.conductivity) == pytest.approx(0.4, rel=0.04)


def test_an_object_at_the_wall_is_not_taken_for_an_error():
    at_wall = BALL | {"centre": [0.085, 0], "radius": 0.014}
    data = measure(inclusions=[at_wall])
    for frames in data, replace(data, reference=None):
        assert miss(eit.reconstruct(problem(frames)), at_wall["centre"]) < 0.015


def test_magnitudes_with_gaps_and_unknown_gains():
    protocol = standard_protocol(16, drive="skip", skip=4, measure="skip", driven=False)
    data = measure(protocol)
    gains = 50 * np.random.default_rng(0).uniform(0.9, 1.1, len(protocol))
    voltages = np.abs(data.voltages) * gains
    voltages[0, ::9] = np.nan
    result = eit.reconstruct(
        problem(eit.Measurements(protocol, voltages, np.abs(data.reference) * gains, True))
    )
    assert miss(result) < 0.012
    assert any("gaps" in warning for warning in result.warnings)


def test_complex_admittivity_of_body_and_contacts():
    capacitor = {"centre": [-0.04, 0.03], "radius": 0.025, "conductivity": "0.4+0.15j"}
    data = measure(
        conductivity="0.4+0.04j",
        contact_impedance="0.01-0.005j",
        inclusions=[BALL | {"conductivity": "0.1+0.01j"}, capacitor],
    )
    for frames in data, replace(data, reference=None):
        result = eit.reconstruct(problem(frames))
        assert miss(result) < 0.012
        assert (
            np.linalg.norm(
                result.clusters.centres[result.conductivity.imag.argmax()] - capacitor["centre"]
            )
            < 0.015
        )
        assert result.sample([capacitor["centre"]])[0].imag == pytest.approx(0.15, rel=0.4)
        assert result.image().contact_impedance.mean() == pytest.approx(0.01 - 0.005j, rel=0.2)


def test_smooth_contacts_are_found_where_they_are():
    tank = eit.Problem(**TANK, protocol={"drive": "adjacent"})
    body = eit.Body(tank.mesh, 1)
    contacts = eit.SmoothContacts(body, 0.01)
    moved = np.r_[0, np.zeros(16), 0.1 * (np.arange(16) == 4)]
    data = eit.ForwardModel(body, eit.LogConductivity(body, 0.4), contacts).voltages(
        tank.protocol, moved
    )
    result = eit.reconstruct(
        problem(
            eit.Measurements(tank.protocol, data),
            {"contacts": "smooth"},
            noise={"of_largest": 1e-5},
            prior={"deviation": 0.01},
        )
    )
    errors = np.linalg.norm(
        result.image().contact_positions[0] - contacts.positions(moved[1:]), axis=1
    )
    assert errors.max() < 0.2 * 1e-3  # the contact moved by a millimetre


def test_many_frames_share_one_inverse():
    angles = np.linspace(0, np.pi, 4)
    centres = 0.05 * np.column_stack([np.cos(angles), np.sin(angles)])
    scans = [
        measure(inclusions=[{"centre": c, "radius": 0.015, "conductivity": 0.3}], refine=0)
        for c in centres
    ]
    data = replace(
        scans[0], voltages=np.vstack([scan.voltages for scan in scans] * 5), frame_rate=10.0
    )
    imaging = Imaging(problem(data))
    result = imaging.run()
    assert (result.method, imaging.costs["1"].factorizations, result.times[-1]) == ("1", 1, 1.9)
    assert all(miss(result, centres[frame % 4], frame=frame) < 0.015 for frame in range(20))


def test_check_passes_good_data(data):
    found = eit.check(problem(data))
    assert (found.warnings, found.suspect_electrodes) == ((), {})
    assert found.conductivity == pytest.approx(0.4, rel=0.02)
    assert 1e-4 < found.reciprocity_error < 1e-3 and found.homogeneous_misfit < 0.01


def table(values):
    return values.reshape(16, -1)


@pytest.mark.parametrize(
    ("change", "model", "advice"),
    [
        (lambda v: -v, {}, "opposite sign"),
        (lambda v: 1e3 * v, {"conductivity": 0.4}, "divided by 1000"),
        (lambda v: 1e-3 * v, {}, "unit prefixes"),
        (
            lambda v: np.array([np.roll(row, -k) for k, row in enumerate(table(v))]),
            {},
            "rotate = true",
        ),
        (lambda v: np.roll(table(v), -1, axis=1), {}, "start at channel 2"),
        (lambda v: table(v)[:, ::-1], {}, "backwards"),
        (np.abs, {}, "magnitudes = true"),
    ],
)
def test_check_names_the_convention_that_fits(data, change, model, advice):
    wrong = eit.Measurements(data.protocol, change(data.voltages[0]).ravel())
    assert any(advice in warning for warning in eit.check(problem(wrong, model)).warnings)


def test_check_finds_a_rotation_without_driven_channels():
    data = measure(standard_protocol(16, driven=False, rotate=True))
    wrong = eit.Measurements(standard_protocol(16, driven=False), data.voltages)
    assert any("rotate = true" in warning for warning in eit.check(problem(wrong)).warnings)


def test_data_of_the_wrong_sign_are_not_imaged(data):
    with pytest.raises(eit.InputError, match="sign = -1"):
        eit.reconstruct(problem(eit.Measurements(data.protocol, -data.voltages)))


def test_check_finds_a_loose_and_a_misread_electrode(data):
    loose = measure(contact_impedance=[0.3 if k == 5 else 5e-3 for k in range(1, 17)])
    assert list(eit.check(problem(loose)).suspect_electrodes) == [5]
    potentials = measure({"measure": "potentials"})
    misread = potentials.reference * np.where(potentials.protocol.channel == 10, 0.7, 1)
    assert list(
        eit.check(problem(eit.Measurements(potentials.protocol, misread))).suspect_electrodes
    ) == [11]


def test_a_noisy_electrode_counts_for_less(data):
    errors = np.random.default_rng(1).normal(0, 0.01 * data.voltages.max(), 16)
    protocol = data.protocol
    noisy = data.voltages + errors[protocol.pattern] * protocol.measurements[6, protocol.channel]
    result = eit.reconstruct(problem(replace(data, voltages=noisy)))
    assert result.estimates["noise"]["reading_error_at_electrode_7"] == pytest.approx(0.01, rel=0.4)
    assert miss(result) < 0.012


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"conductivty": 1}}, "Did you mean 'conductivity'"),
        ({"model": {"conductivity": -1}}, r"\[model\] conductivity.*positive"),
        ({"model": {"conductivity": "wet"}}, "should be a number"),
        ({"model": {"conductivity": "1+1j"}}, "data are real"),
        ({"model": {"conductivity": {"liver": 1}}}, "no region 'liver'"),
        ({"model": {"contact_impedance": [1, 2]}}, "has 2 values, but there are 16"),
        ({"reconstruction": {"methods": ["best"]}}, "method"),
    ],
)
def test_bad_settings(data, sections, message):
    with pytest.raises(eit.InputError, match=message):
        eit.reconstruct(problem(data, **sections))


def test_an_inclusion_outside_the_body_is_refused():
    with pytest.raises(eit.InputError, match="inclusion 1: holds no cell"):
        measure(inclusions=[BALL | {"centre": [1, 1]}])


def test_an_inclusion_between_the_centres_takes_its_cell_unless_that_is_far_larger():
    mesh = eit.Problem(**TANK).mesh
    cell = np.linalg.norm(mesh.cell_centres, axis=1).argmin()
    place = (mesh.cell_centres[cell] + mesh.points[mesh.cells[cell, 0]]) / 2
    small = BALL | {"centre": place.tolist(), "radius": 0.0015}
    assert np.linalg.norm(mesh.cell_centres - place, axis=1).min() > small["radius"]
    data = measure(inclusions=[small], noise={}, refine=0)
    assert 1e-5 < np.abs(data.voltages[0] - data.reference).max() / data.reference.max() < 1e-2
    with pytest.raises(eit.InputError, match="too small"):
        measure(inclusions=[small | {"radius": 1e-4}])


def test_exact_data_raise_no_false_alarm_and_no_change_gives_an_even_image():
    exact = measure(noise={}, refine=0)
    absolute = eit.reconstruct(problem(replace(exact, reference=None)))
    assert miss(absolute) < 0.012 and not absolute.warnings
    unchanged = problem(replace(exact, voltages=exact.reference))
    result = eit.reconstruct(unchanged, ["resummed", "3", "map", "tv"])
    for image in result.images.values():
        np.testing.assert_allclose(image.conductivity[0], result.reference_conductivity, rtol=1e-6)


def test_tv_needs_interfaces(data):
    with pytest.raises(eit.InputError, match="more than one cluster"):
        eit.reconstruct(problem(data, {"clusters": 1}), "tv")


def test_a_problem_with_nothing_to_estimate_factors_twice(data):
    model, prior = {"conductivity": 0.4, "contact_impedance": 5e-3}, {"deviation": 0.5}
    imaging = Imaging(problem(data, model, prior=prior, noise={"of_each": 2e-3}), ["resummed"])
    with imaging.model.ledger.account() as cost:
        result = imaging.run()
    assert cost.factorizations == 2 and miss(result) < 0.012
