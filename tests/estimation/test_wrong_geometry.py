"""Bodies whose shape or electrodes are not as described. The data come from meshes of their own."""

import csv
from dataclasses import replace
from functools import cache

import meshio
import numpy as np
import pytest
import small_tank
from running import needs_adios, program, summary

import eit_fenicsx as eit
from eit_fenicsx.geometry.alignment import aligned
from eit_fenicsx.studies.shapes import AS_STATED, draw_body

SIZES = {"size": 0.008, "electrode_size": 0.003}
FEW = {"clusters": 500}


@cache
def body(kind):
    """The real body, its description as a disk, and the data."""
    return draw_body(kind, np.random.default_rng(3))


@cache
def estimated(kind):
    _, stated, data = body(kind)
    return eit.reconstruct(stated.problem(data, model=FEW))


def off(stated, mesh):
    """How far the electrodes are from the real ones, as a root mean square."""
    return np.sqrt(2 * np.mean((stated.aligned(mesh).electrode_centres - stated.real_centres) ** 2))


@pytest.mark.parametrize("kind", ["shifted", "ellipse", "chest", "squeezed", "chest, difference"])
def test_a_wrong_description_is_mended(kind):
    (_, stated, _), result = body(kind), estimated(kind)
    assert stated.error(result) < 0.52 and result.verdict == "good"
    assert off(stated, result.mesh) < 0.35 * off(stated, result.stated_mesh)
    expected = "movement" if kind == "squeezed" else "geometry"
    assert [finding.kind for finding in result.findings] == [expected]
    assert result.estimates[expected]["evidence"] > 8


@pytest.mark.slow
def test_artefacts_of_the_first_linearisation_are_not_taken_for_objects():
    _, stated, data = draw_body("squeezed", np.random.default_rng([2, 46]))
    assert stated.error(eit.reconstruct(stated.problem(data))) < 0.52


def test_a_right_description_is_left_alone():
    (_, stated, data), result = body("true"), estimated("true")
    held = eit.reconstruct(stated.problem(data, model=FEW, prior=AS_STATED))
    assert result.geometry is None and result.findings == ()
    assert small_tank.distance(result, held) < 1e-6


def test_held_fixed_a_chest_is_imaged_badly_and_doubted():
    _, stated, data = body("chest")
    result = eit.reconstruct(stated.problem(data, model=FEW, prior=AS_STATED))
    assert result.geometry is None and result.verdict != "good"
    assert stated.error(result) > 1.5 * stated.error(estimated("chest"))


def test_the_stated_uncertainty_is_about_the_error():
    (_, stated, _), result = body("chest"), estimated("chest")
    expected = np.sqrt(2 * np.mean(result.geometry.electrode_deviation**2))
    assert 0.3 < off(stated, result.mesh) / expected < 3
    on_surface = np.isin(np.arange(len(result.mesh.points)), result.mesh.boundary[0])
    assert np.array_equal(result.geometry.outline_deviation > 0, on_surface)


@pytest.mark.slow
def test_zero_holds_the_outline_or_the_electrodes():
    _, stated, data = body("shifted")
    slid = eit.reconstruct(stated.problem(data, model=FEW, prior={"shape_deviation": 0}), 1)
    wall, before = (mesh.points[mesh.boundary[0]] for mesh in (slid.mesh, slid.stated_mesh))
    along_tangents = np.hypot(0.1, np.linalg.norm(wall - before, axis=2))
    assert np.linalg.norm(wall, axis=2) == pytest.approx(along_tangents, rel=1e-4)
    assert off(stated, slid.mesh) < 0.35 * off(stated, slid.stated_mesh)

    prior = {"shape_deviation": 0.002, "electrode_deviation": 0}
    bent = eit.reconstruct(stated.problem(data, model=FEW, prior=prior), 1)
    centres = bent.mesh.electrode_centres
    gaps = np.linalg.norm(centres - np.roll(centres, 1, axis=0), axis=1)
    assert gaps == pytest.approx(gaps.mean(), rel=0.02)
    assert bent.estimates["geometry"]["shape_deviation_m"] == pytest.approx(0.002)


def test_one_factorisation_recovers_an_ellipse():
    real, stated, _ = body("ellipse")
    sections = real.body | {"mesh": real.body["mesh"] | SIZES}
    truth = real.truth | {"refine": 0, "noise": {"of_each": 1e-3}}
    data = eit.simulate(eit.Problem(**sections, protocol={"drive": "adjacent"}, simulation=truth))
    disk = eit.Body(
        eit.Problem(stated.body["mesh"] | SIZES, electrodes=stated.body["electrodes"]).mesh, 400
    )
    displacement = eit.Displacement(disk)
    fields = (
        eit.LogConductivity(disk, truth["conductivity"]),
        eit.ConstantContacts(disk, truth["contact_impedance"]),
    )
    model = eit.ForwardModel(disk, *fields, displacement=displacement)
    smooth = eit.SmoothPrior(disk.clusters.centres, 0.4, 0.016)
    prior = [smooth, np.full(16, 0.1), displacement.deviations(0.01, 0.001)]
    noise = eit.Noise.proportional(data.reference, 1e-4, 3e-3)
    estimate = eit.Inversion(model, eit.Likelihood(data.protocol, noise), prior).reconstruct(
        data.voltages[0], "resummed"
    )
    moved = displacement.moved(estimate.parameters[-displacement.size :])
    assert estimate.cost.factorizations == 1
    assert off(stated, moved) < 0.15 * off(stated, disk.mesh)


@cache
def breathing():
    """A film in which the tank is squeezed by up to 2%, as the rod fades in."""
    shares, rod = np.linspace(0, 1, 12), small_tank.ROD | {"conductivity": 0.12}
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": [rod], "noise": {}}
    frames = []
    for lengths in [0.2, 0.2], [0.204, 0.196]:
        mesh = {"shape": "ellipse", "lengths": lengths, "thickness": 0.05}
        problem = eit.Problem(
            mesh,
            electrodes=small_tank.TANK["electrodes"],
            protocol={"drive": "adjacent"},
            simulation=truth,
        )
        frames.append(eit.simulate(problem))
    both = replace(frames[1], reference=frames[0].reference)
    data = small_tank.noisy(both, shares, level=2e-4)
    return small_tank.image(data), small_tank.image(data, prior=AS_STATED)


def test_a_film_follows_the_movement_by_one_product():
    film, held = breathing()
    assert film.method == "1" and "movement" in film.estimates
    widths = [np.ptp(film.frame_mesh(frame=k).points[:, 0]) for k in range(12)]
    assert widths == pytest.approx(np.linspace(0.2, 0.204, 12), abs=7e-4)
    is_far = np.linalg.norm(film.clusters.centres - small_tank.ROD["centre"], axis=1) > 0.07
    outside = [np.std(small_tank.contrasts(own)[-1, is_far]) for own in (film, held)]
    assert outside[0] < 0.5 * outside[1]
    assert np.isfinite(film.sample([0.1012, 0], frame=11)) and np.isnan(
        film.sample([0.1012, 0], frame=0)
    )


def test_all_outputs_are_in_the_estimated_body(tmp_path):
    result = breathing()[0]
    eit.write(result, tmp_path, grid=8)
    tables = [
        list(csv.DictReader((tmp_path / f"{name}.csv").open())) for name in ("contacts", "image")
    ]
    assert float(tables[0][0]["x"]) == pytest.approx(0.102, abs=6e-4)
    assert float(tables[0][0]["stated_x"]) == pytest.approx(0.1, abs=2e-4)
    assert [float(row["x"]) for row in tables[1]] == result.clusters.centres[:, 0].tolist()
    assert np.ptp(meshio.read(tmp_path / "image.vtu").points[:, 0]) == pytest.approx(
        0.204, abs=7e-4
    )
    assert np.ptp(np.load(tmp_path / "grid.npz")["x"]) == pytest.approx(0.204 * 7 / 8, abs=7e-4)
    assert 'id="geometry"' in (tmp_path / "report.html").read_text()
    stored = eit.load(tmp_path / "result.h5")
    assert stored.frame == result.frame and stored.frame_mesh() is stored.mesh
    assert np.array_equal(stored.frame_mesh(frame=3).points, result.frame_mesh(frame=3).points)


def with_rod(angles, rod=small_tank.ROD):
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": [rod], "refine": 1}
    electrodes, protocol = {"angles": angles.tolist(), "width": 0.015}, {"drive": "adjacent"}
    mesh = small_tank.MESH
    return eit.simulate(
        eit.Problem(mesh, electrodes=electrodes, protocol=protocol, simulation=truth)
    )


def test_one_electrode_that_slips_in_a_film_is_named():
    angles = 22.5 * np.arange(16)
    before, after = with_rod(angles), with_rod(angles + 4.5 * np.eye(16)[4])
    frames = np.repeat([before.voltages[0], after.voltages[0]], 6, axis=0)
    film = small_tank.image(replace(before, voltages=frames))
    (finding,) = [own for own in film.findings if own.kind == "movement"]
    first, last = (film.frame_mesh(frame=k).electrode_centres for k in (0, 11))
    moves = np.linalg.norm(last - first, axis=1) / (0.1 * np.radians(4.5))
    assert finding.verdict == "doubtful" and "most of all number" in finding.text
    assert moves.argmax() == 4 and 0.5 < moves[4] < 1.1  # the first order finds only a part


def test_a_ratio_to_the_reference_is_left_to_cancel_a_small_error():
    data = with_rod(22.5 * np.arange(16) + np.random.default_rng(0).normal(0, 0.3, 16))
    assert small_tank.image(data).geometry is None
    assert small_tank.image(replace(data, voltages=data.reference, reference=None)).geometry


def test_an_object_at_the_wall_is_no_slipped_electrode():
    rod = {"centre": [0.085, 0.01], "radius": 0.014, "conductivity": 0.002}
    data = with_rod(22.5 * np.arange(16), rod)
    for reference in None, data.reference:
        assert small_tank.image(replace(data, reference=reference)).geometry is None


def test_a_deviation_in_another_unit_is_refused():
    with pytest.raises(eit.InputError, match="shape_deviation: is in metres"):
        small_tank.image(small_tank.exact(), prior={"shape_deviation": 5})


def flat_box(height):
    return {
        "mesh": {
            "shape": "box",
            "lengths": [0.2, 0.16, height],
            "size": 0.03,
            "electrode_size": 0.012,
            "degree": 2,
        },
        "electrodes": {
            "count": 8,
            "width": 0.03,
            "z": [0.27 * height, 0.73 * height],
            "first_angle": 20,
        },
    }


def test_a_3d_box_gets_its_height_back(tmp_path):
    truth = {"conductivity": 0.2, "contact_impedance": 1e-3}
    data = eit.simulate(
        eit.Problem(**flat_box(0.12), protocol={"drive": "adjacent"}, simulation=truth)
    )
    result = small_tank.image(replace(data, reference=None), tank=flat_box(0.14))
    length, _, height = np.ptp(result.mesh.electrode_centres, axis=0)
    assert height / length == pytest.approx(0.46 * 0.12 / 0.2, rel=0.05)
    eit.write(result, tmp_path)
    assert "Each plane shows the electrodes" in (tmp_path / "report.html").read_text()


def tall_tank(floor, top):
    """The floor lies so far below the middle of the lower ring, and the top above the upper."""
    return {
        "mesh": {"shape": "cylinder", "radius": 0.1, "height": floor + 0.06 + top},
        "electrodes": {"count": 8, "width": 0.02, "height": 0.02, "z": [floor, floor + 0.06]},
    }


@pytest.mark.parametrize(
    ("real", "stated"),
    [(0.05, (0.07, 0.03)), (0.02, (0.02, 0.06)), (0.035, (0.035, 0.02))],
    ids=["rings too high", "much less water", "more water, from a short end"],
)
@pytest.mark.slow
def test_a_tank_gets_its_water_level_and_its_floor_back(real, stated):
    ball = {"centre": [0.04, 0.02, real + 0.04], "radius": 0.03, "conductivity": 0.06}
    truth = {"conductivity": 0.3, "contact_impedance": 1e-3, "inclusions": [ball]}
    problem = eit.Problem(**tall_tank(real, real), protocol={"drive": "adjacent"}, simulation=truth)
    data = replace(eit.simulate(problem), reference=None)
    result = small_tank.image(data, tank=tall_tank(*stated))
    heights = result.mesh.points[:, 2] - result.mesh.electrode_centres[:, 2].min()
    assert [heights.min(), heights.max()] == pytest.approx([-real, 0.06 + real], abs=0.006)
    assert result.verdict == "good" and result.conductivity.max() < 0.4


def shape_model(path, **changes):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    points = 0.1 * np.column_stack([np.cos(angles), np.sin(angles)])
    modes = 0.1 * np.array([points * [1, -1], points[:, ::-1]])
    np.savez(path, **({"points": points, "modes": modes} | changes))
    return {"shape_modes": path, "electrode_deviation": 0}


def test_a_shape_model_at_points_of_the_surface(tmp_path):
    disk = small_tank.problem(None).mesh
    shear = np.array([[1.08, 0.05], [0.05, 0.92]])
    real = eit.Problem(
        replace(disk, points=disk.points @ shear, surface=None),
        protocol={"drive": "adjacent"},
        simulation={"conductivity": 0.2, "contact_impedance": 1e-3, "inclusions": [small_tank.ROD]},
    )
    data = replace(eit.simulate(real), reference=None)
    result = small_tank.image(data, prior=shape_model(tmp_path / "modes.npz"))
    assert result.mesh.points == pytest.approx(real.mesh.points, abs=3e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"modes": np.ones((2, 39, 2))}, r"modes: expected .* \(modes, 40, 2\)"),
        ({"modes": np.full((1, 40, 2), np.nan)}, "modes"),
        ({"points": np.ones((40, 3))}, "points: expected the shape"),
        ({"points": 100 * np.random.default_rng(0).normal(size=(40, 2))}, "in the unit of"),
        ({"points": np.outer(np.linspace(-0.1, 0.1, 40), [1, 1])}, "one plane or line"),
    ],
)
def test_a_bad_shape_model_is_refused(tmp_path, changes, message):
    points = changes.get("points")
    prior = shape_model(tmp_path / "m.npz", **changes | {"modes": changes.get("modes", points)})
    with pytest.raises(eit.InputError, match=f"m.npz: .*{message}"):
        small_tank.image(small_tank.exact(), prior=prior)


def test_segment_refuses_what_it_would_ignore():
    with pytest.raises(eit.InputError, match="Only reconstruct estimates"):
        eit.segment(small_tank.problem(small_tank.exact(), prior={"shape_deviation": 0.01}))


def test_alignment_undoes_a_similarity_but_no_mirror():
    points = np.random.default_rng(0).normal(size=(9, 3))
    turn = np.linalg.qr(points[:3])[0]
    moved = 2 * points @ (turn * np.linalg.det(turn)) + 5
    assert aligned(moved, moved, points) == pytest.approx(points)
    assert np.abs(aligned(-moved, -moved, points) - points).max() > 0.3


@needs_adios
@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.slow
def test_other_ranks_and_a_checkpoint_give_the_same_body(tmp_path, refine):
    _, _, data = body("ellipse")
    np.save(tmp_path / "v.npy", data.voltages)
    (tmp_path / "p.toml").write_text(
        f'[mesh]\nshape = "disk"\nradius = 0.1\nthickness = 0.05\nsize = 0.012\nrefine = {refine}\n'
        "[electrodes]\ncount = 16\nwidth = 0.018\n"
        f'[protocol]\ndrive = "adjacent"\ndriven = {str(len(data.protocol) == 256).lower()}\n'
        '[data]\nfile = "v.npy"\n[model]\nclusters = 200\n[solver]\nkind = "mumps"\n'
    )
    results = []
    for ranks in 1, 3:
        program("reconstruct", "p.toml", "--checkpoint", "--out", "o", ranks=ranks, cwd=tmp_path)
        results.append(eit.load(tmp_path / "o/result.h5"))
        assert summary(tmp_path / "o")["methods"]["resummed"]["factorizations"] == 1
    assert results[1].mesh.points == pytest.approx(results[0].mesh.points, abs=1e-7)
    assert np.abs(results[0].mesh.points - results[0].stated_mesh.points).max() > 0.004
    assert small_tank.distance(*results) < 1e-4
