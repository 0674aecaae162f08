"""Today's studies go on from the files of release 571ca27."""

import shutil

import numpy as np
import pytest
from running import DATA, program, summary

import eit_fenicsx as eit
from eit_fenicsx.report.studies import draw_complexity
from eit_fenicsx.studies.complexity import exponents
from eit_fenicsx.studies.experiment import paper_mesh
from eit_fenicsx.studies.records import Records
from eit_fenicsx.studies.runs import read_runs

STATISTICS = DATA / "release_571ca27/statistics"
ERROR_MODEL = STATISTICS / "error-model-coarse-0.6-0.6-0.3.npz"


def test_the_error_model_and_the_whole_draws_are_read():
    model = eit.ErrorModel.load(ERROR_MODEL)
    with np.load(ERROR_MODEL) as stored:
        np.testing.assert_array_equal(model.errors, stored["errors"])
    assert model.errors.shape == (3, 23 * 23) and model.settings["correlation_length"] == 0.6
    records = Records(STATISTICS / "draws").all()
    assert list(records) == [("C2", 0)]
    assert list(records["C2", 0]["methods"]) == ["0", "1", "1+error-model"]


def test_a_killed_study_ends_with_the_table_of_an_uninterrupted_one(tmp_path):
    if len(paper_mesh("coarse")[0].cells) != eit.ErrorModel.load(ERROR_MODEL).settings["cells"][0]:
        pytest.skip("gmsh makes another mesh here than the release's")
    out = shutil.copytree(STATISTICS, tmp_path / "out", ignore=lambda *_: ["summary.json"])
    settings = "--case C2 --samples 2 --training 3 --method 1 --method 1+error-model"
    output, _ = program("study", "statistics", *settings.split(), "--out", out)
    assert "Computing 1 of 2" in output and "Training" not in output
    resumed, whole = summary(out), summary(STATISTICS)
    assert resumed.keys() >= whole.keys()
    for method, subsets in whole["cases"]["C2"].items():
        for subset, values in subsets.items():
            found = resumed["cases"]["C2"][method][subset]
            assert {key: found[key] for key in values} == pytest.approx(values, rel=1e-6)


def test_a_complexity_run_is_read_fitted_and_drawn():
    (run,) = read_runs(DATA / "release_571ca27/complexity")
    assert (run["solver"], run["ranks"]) == ("mumps", 1)
    assert exponents(run["sizes"])["1"] == pytest.approx(run["exponents"]["1"])
    seconds = [size["methods"]["1"]["seconds"] for size in run["sizes"]]
    lines = [line for axes in draw_complexity(run).axes for line in axes.lines]
    assert seconds in [list(line.get_ydata()) for line in lines]
