import numpy as np
import pytest

from eit_fenicsx.errors import InputError
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.problem.problem import Problem

DISK = {"mesh": {"shape": "disk", "radius": 0.1}, "electrodes": {"count": 4, "width": 0.02}}


def test_other_choices_of_solver_make_another_problem():
    problem = Problem(**DISK, prior={"deviation": 0.5})
    other = problem.with_solver(SolverOptions("cg", 1e-7))
    assert (other.settings.solver.kind, other.settings.solver.tolerance) == ("cg", 1e-7)
    assert (problem.settings.solver.kind, other.settings.prior.deviation) == ("auto", 0.5)
    with pytest.raises(AttributeError):
        problem.settings = other.settings


SLAB = {"shape": "polygon", "outline": [[-2, -1], [2, -1], [2, 1], [-2, 1]]}


@pytest.mark.parametrize(
    ("body", "keys", "is_noted"),
    [
        (SLAB, {}, True),
        ({"shape": "box", "lengths": [4, 2, 1]}, {"z": [0.3, 0.7], "count": 4}, False),
        ({"shape": "box", "lengths": [4, 2, 1]}, {"first_angle": 5}, True),
        (SLAB, {"spacing": "angle"}, False),
        (SLAB, {"spacing": "outline"}, False),
        ({"shape": "rectangle", "lengths": [4, 2]}, {}, False),
        ({"shape": "disk", "radius": 2}, {}, False),
    ],
)
def test_equal_angles_get_a_note_where_a_belt_would_differ(body, keys, is_noted):
    data = Measurements(standard_protocol(8), np.ones(64))
    mesh, ring = body | {"size": 0.6, "electrode_size": 0.1}, {"count": 8, "width": 0.2} | keys
    problem = Problem(mesh, data, electrodes=ring)
    assert any('spacing = "outline"' in note for note in problem.measurements.notes) == is_noted
    assert repr(problem) == "<Problem: [electrodes], [mesh], Measurements>"


@pytest.mark.parametrize("refine", [-1, 1.5, "2"])
def test_refinement_is_a_whole_number_from_zero(refine):
    with pytest.raises(InputError, match="refine: expected a whole number"):
        Problem(**DISK, refine=refine)
    with pytest.raises(InputError, match="refine: expected a whole number"):
        Body(None, refine=refine)
