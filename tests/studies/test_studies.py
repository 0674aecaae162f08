import json

import numpy as np
import pytest
from running import PROGRAM, kill, program, start, summary, wait_until

from eit_fenicsx.studies.scaling import convergence_slope
from eit_fenicsx.studies.statistics import summarise


def lines(folder):
    return [
        line for file in folder.glob("draws/*.jsonl") for line in file.read_text().split("\n")[:-1]
    ]


def numbers(table):
    return [
        v
        for case in table.values()
        for m in case.values()
        for part in m.values()
        for v in part.values()
    ]


@pytest.mark.slow
def test_a_killed_study_resumes_on_other_ranks_with_the_same_table(tmp_path):
    command = ["study", "statistics", "--case", "C2", "--samples", "10", "--seed", "3", "--out"]
    output, _ = program(*command, tmp_path / "whole")
    assert "(-0.25)" in output and "Draws: 10/10" in output

    folder = tmp_path / "killed"
    job = start(*PROGRAM, *command, folder, ranks=2)
    wait_until(lambda: len(lines(folder)) >= 3, job)
    kill(job)
    before = len(lines(folder))
    assert before < 10
    with next(folder.glob("draws/*.jsonl")).open("a") as file:
        file.write('{"case": "C2", "dra')
    output, _ = program(*command, folder, "--ranks-per-sample", "2", ranks=4)
    assert f"Computing {10 - before} of 10" in output
    assert sorted(json.loads(line)["draw"] for line in lines(folder)) == list(range(10))

    whole, resumed = summary(tmp_path / "whole")["cases"], summary(folder)["cases"]
    np.testing.assert_allclose(numbers(resumed), numbers(whole), rtol=1e-6)
    means = {method: values["all"]["err_mean"] for method, values in whole["C2"].items()}
    assert means["resummed"] < means["1,1,1"] < means["1,1"] < means["1"] < means["0"]
    assert whole["C2"]["resummed"]["all"]["worse_than_guess"] == 0

    _, errors = program(*command[:-2], "4", "--out", folder, status=2)
    assert "seed was 3, and is now 4" in errors


@pytest.mark.slow
def test_an_error_model_is_trained_apart_marked_and_reused(tmp_path):
    command = ["study", "statistics", "--case", "C3", "--samples", "2", "--training", "12"]
    command += ["--method", "1", "--method", "1+error-model", "--error-models", tmp_path / "models"]
    output, _ = program(*command, "--out", tmp_path / "first", ranks=2)
    assert "Training draws: 12/12" in output and "1+error-model *" in output
    assert "Training" not in program(*command, "--out", tmp_path / "second")[0]
    first, second = summary(tmp_path / "first"), summary(tmp_path / "second")
    assert first["uses_dense_model"] == ["1+error-model"]
    np.testing.assert_allclose(numbers(first["cases"]), numbers(second["cases"]), rtol=1e-6)


def test_the_kept_draws_are_chosen_by_the_initial_residual_and_none_is_dropped():
    def method(res, res_rel, diverged):
        return {
            "res": np.array(res),
            "res_rel": np.array(res_rel),
            "err": np.arange(5.0),
            "diverged": np.array(diverged),
            "warned": np.zeros(5),
        }

    guess = method([1, 9, 2, 3, 4], [1.0] * 5, [0] * 5)
    table = summarise(
        {"0": guess, "3": method([0] * 5, [0.1, np.inf, 0.2, 3, 0.3], [0, 1, 0, 1, 0])}
    )["3"]
    assert table["kept"]["res_rel_mean"] == pytest.approx(0.9)
    assert table["kept"]["err_mean"] == pytest.approx(9 / 4)
    assert table["all"]["res_rel_mean"] == np.inf
    assert [
        table[part][key] for part in table for key in ("draws", "worse_than_guess", "diverged")
    ] == [4, 1, 1, 5, 2, 2]


def test_the_slope_is_fitted_between_the_floor_and_the_breakdown():
    scales = np.geomspace(0.01, 100, 41)
    assert convergence_slope(
        scales, np.maximum(scales**3, 1e-3) * (1 + 1e3 * (scales > 1)), scales
    )["slope"] == pytest.approx(3)


def test_one_linearisation_converges_quadratically_in_c1(tmp_path):
    program("study", "scaling", "--case", "C1", "--method", "1", "--method", "2", "--out", tmp_path)
    slopes = {
        name: values["res_fit"]["slope"]
        for name, values in summary(tmp_path)["cases"]["C1"].items()
    }
    assert slopes["0"] == pytest.approx(1, abs=0.15)
    assert slopes["1"] == pytest.approx(2, abs=0.25)
    assert slopes["2"] > 2.5
    assert (tmp_path / "scaling.png").exists()


@pytest.mark.slow
def test_95_per_cent_intervals_cover_92_to_98_per_cent(tmp_path):
    program("study", "coverage", "--samples", "100", "--out", tmp_path)
    shares = [row["covered"] for row in summary(tmp_path)["coverage"].values()]
    assert len(shares) == 2 and all(0.92 < share < 0.98 for share in shares)


@pytest.mark.slow
def test_complexity_runs_merge(tmp_path):
    command = ["study", "complexity", "--method", "3", "--method", "1,1", "--out", tmp_path]
    program(*command, "--size", "1", "--size", "3")
    assert set(summary(tmp_path)["exponents"]["3"]) >= {"total", "factor", "solve", "jacobian"}
    program(*command, "--size", "1", ranks=2)
    merged = summary(tmp_path)
    assert [(run["ranks"], len(run["sizes"])) for run in merged["runs"]] == [(1, 2), (2, 1)]
    costs = merged["sizes"][0]["methods"]
    assert [(cost["factorizations"], cost["block_solves"]) for cost in costs.values()] == [
        (1, 2),
        (2, 2),
    ]
    assert len(costs["3"]["peak_memory_mib"]) == 2
    assert (tmp_path / "ranks.png").exists()
