import pytest
from running import program, summary

from eit_fenicsx.studies.verdicts import Trial, tally


def test_a_badly_wrong_image_that_passes_is_counted():
    rows = [("good", 0.4), ("good", 1.2), ("doubtful", 0.9), ("unusable", None)]
    counts = tally([Trial("spikes", "disk", *row, (), False) for row in rows])
    assert (counts["good"], counts["badly_wrong"], counts["badly_wrong_but_good"]) == (2, 2, 1)


@pytest.mark.slow
def test_the_study_shares_its_problems_out(tmp_path):
    program("study", "verdicts", "--samples", "2", "--out", tmp_path, ranks=2)
    trials = summary(tmp_path)["trials"]
    assert [trial["mishap"] for trial in trials] == ["clean", "spikes", "clean", "overload"]
    assert [bool(trial["findings"]) for trial in trials] == [False, True, False, True]
    assert max(trial["error"] for trial in trials) < 0.7


@pytest.mark.slow
def test_the_study_of_shapes(tmp_path):
    program("study", "shapes", "--samples", "3", "--out", tmp_path, ranks=2)
    kinds = summary(tmp_path)["kinds"]
    assert list(kinds) == ["true", "shifted", "ellipse", "all"]
    assert kinds["ellipse"]["estimated"] < 0.52 < kinds["ellipse"]["on_disk"]


@pytest.mark.parametrize(("case", "paper_priors"), [("C1", True), ("C2", False)])
@pytest.mark.slow
def test_the_study_of_the_round_ball(tmp_path, case, paper_priors):
    options = ["--paper-priors"] * paper_priors
    program("study", "ball", "--case", case, "--samples", "1", *options, "--out", tmp_path)
    row = summary(tmp_path)["cases"][case]
    assert row["true"] < row["estimated"] < row["wrong"]
    # With default settings one draw's share says little: the round ball's error varies threefold.
    assert row["recovered"] > 0.5 or not paper_priors
