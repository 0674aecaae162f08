"""The smoothened complete electrode model in UFL: the definition of everything computed here.

B((u, U), (v, V)) = ∫ σ ∇u·∇v dx + ∫ ζ (U - u)(V - v) ds

Voltages, Jacobians and series all follow from these two integrands. Each must be symmetric in its
arguments, and linear in its coefficient. That of the contacts may use the potentials' values only.
"""

from typing import Any

import ufl


def conduction(conductivity: Any, u: Any, v: Any) -> Any:
    """The integrand of B inside the body. The conductivity is a scalar or a symmetric tensor."""
    return ufl.inner(conductivity * ufl.grad(u), ufl.grad(v))


def contact(admittivity: Any, trial: tuple[Any, Any], test: tuple[Any, Any]) -> Any:
    """The integrand of B on the electrodes."""
    (u, potential), (v, test_potential) = trial, test
    return admittivity * ufl.inner(potential - u, test_potential - v)
