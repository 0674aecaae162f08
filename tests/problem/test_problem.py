import pytest

from eit_fenicsx.errors import InputError
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.problem.problem import Problem

DISK = {"mesh": {"shape": "disk", "radius": 0.1}, "electrodes": {"count": 4, "width": 0.02}}


def test_other_choices_of_solver_make_another_problem():
    problem = Problem(**DISK, prior={"deviation": 0.5})
    other = problem.with_solver(SolverOptions("cg", 1e-7))
    assert (other.settings.solver.kind, other.settings.solver.tolerance) == ("cg", 1e-7)
    assert (problem.settings.solver.kind, other.settings.prior.deviation) == ("auto", 0.5)
    with pytest.raises(AttributeError):
        problem.settings = other.settings


@pytest.mark.parametrize("refine", [-1, 1.5, "2"])
def test_refinement_is_a_whole_number_from_zero(refine):
    with pytest.raises(InputError, match="refine: expected a whole number"):
        Problem(**DISK, refine=refine)
    with pytest.raises(InputError, match="refine: expected a whole number"):
        Body(None, refine=refine)
