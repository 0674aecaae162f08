"""The paper's third-order method written plainly in scikit-fem and SciPy, with CEM contacts."""

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist
from skfem.helpers import dot, grad
from timing import fastest, inputs, report

_, given = inputs()
mesh = skfem.MeshTet(given["points"].T.copy(), given["cells"].T.copy())
numbers = {tuple(sorted(facet)): number for number, facet in enumerate(mesh.facets.T.tolist())}
contact_facets = np.array(
    [numbers[tuple(sorted(f))] for f in given["facets"][given["in_contact"]].tolist()]
)
contacts = [contact_facets[given["facet_electrodes"][given["in_contact"]] == m] for m in range(24)]
labels, basis_currents, nodes = given["clusters"], given["basis"], len(given["points"])
clusters = labels.max() + 1

stiffness = skfem.BilinearForm(lambda u, v, w: w.sigma * dot(grad(u), grad(v)))
mass = skfem.BilinearForm(lambda u, v, w: u * v)


def unit_contact(electrode):
    """The matrix of ∫ (U - u)(V - v) over the contact's area, with the last electrode grounded."""
    block = mass.assemble(skfem.FacetBasis(mesh, skfem.ElementTetP1(), facets=contacts[electrode]))
    jump = sparse.hstack([sparse.eye(nodes), -np.ones((nodes, 1)) @ sparse.eye(1, 23, electrode)])
    return jump.T @ block @ jump / block.sum()


def reconstruct():
    basis = skfem.Basis(mesh, skfem.ElementTetP1(), intorder=1)
    cellwise = basis.with_element(skfem.ElementTetP0())
    units = [unit_contact(electrode) for electrode in range(24)]

    def matrix(factors):
        """B for the base point's conductivity and contacts times these factors."""
        inside = stiffness.assemble(basis, sigma=cellwise.interpolate(factors[labels]))
        inside.resize(nodes + 23, nodes + 23)
        return 0.05 * (
            inside + sum(f * unit for f, unit in zip(factors[clusters:], units, strict=True))
        )

    system = matrix(np.ones(clusters + 24)).tocsc()
    factor = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    u = factor.solve(np.vstack([np.zeros((nodes, 23)), basis_currents[:-1]]))

    def trace(block):
        return (basis_currents[:-1].T @ block[nodes:]).T.ravel()

    gradients = np.array([basis.interpolate(column).grad[:, :, 0] for column in u[:nodes].T])
    volumes = basis.dx.sum(axis=1)
    columns = []
    for cells in np.split(np.argsort(labels), np.cumsum(np.bincount(labels))[:-1]):
        own = (gradients[:, :, cells] * np.sqrt(volumes[cells])).reshape(23, -1)
        columns.append(own @ own.T)
    columns += [u.T @ (unit @ u) for unit in units]
    jacobian = -0.05 * np.reshape(columns, (len(columns), -1)).T

    centres = given["centres"]
    prior = 0.04 * np.eye(clusters + 24)
    prior[:clusters, :clusters] = 0.25 * np.exp(-cdist(centres, centres, "sqeuclidean") / 0.98)
    spread = jacobian @ prior
    inverse = np.linalg.solve(spread @ jacobian.T + given["covariance"], spread).T

    def p(form, block):
        return -factor.solve(form @ block)

    # In logarithmic parameters, τ's derivatives are products of the directions.
    eta1 = inverse @ (given["data"] - trace(u))
    a, aa = matrix(eta1), matrix(eta1**2)
    pa, paa = p(a, u), p(aa, u)
    papa = p(a, pa)
    eta2 = -inverse @ trace(papa + paa / 2)
    b = matrix(eta2)
    third = (
        p(a, papa + paa / 2 + p(b, u)) + p(aa / 2 + b, pa) + p(matrix(eta1**3 / 6 + eta1 * eta2), u)
    )
    return eta1 + eta2 - inverse @ trace(third)


report(*fastest(reconstruct))
