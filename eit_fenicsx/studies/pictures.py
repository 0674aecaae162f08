"""The figures and ParaView fields of an example reconstruction."""

from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.io.fields import write_fields
from eit_fenicsx.parametrization.contacts import SmoothContacts
from eit_fenicsx.report.panels import Panel, draw_cross_sections, draw_slices
from eit_fenicsx.report.style import save_figure
from eit_fenicsx.studies.experiment import Experiment
from eit_fenicsx.studies.trials import Score

_COLUMNS = 4
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def write_pictures(
    out: Path, experiment: Experiment, target: Array, scores: dict[str, Score], deviations: Array
) -> None:
    """Write slices.png, sections.png, target.vtu and reconstruction.vtu. Rank 0."""
    truth, body = experiment.simulator.body, experiment.model.body
    mesh, labels = body.mesh, body.clusters.labels
    estimates = {name: score.estimate for name, score in scores.items() if name != "0"}
    orders = sorted(filter(str.isdecimal, estimates), key=int)
    terms = estimates[orders[-1]].terms if orders else ()

    true_values = target[truth.clusters.labels]
    write_fields(
        out / "target.vtu",
        truth.mesh,
        {
            "log_conductivity": true_values,
            "conductivity": experiment.simulator.admittivity(target)[0][truth.clusters.labels],
            "cluster": truth.clusters.labels + 1,
        },
    )
    fields = {
        f"log_conductivity_{name}": step.parameters[labels] for name, step in estimates.items()
    }
    fields |= {f"term_{k}": term[labels] for k, term in enumerate(terms, 1)}
    write_fields(
        out / "reconstruction.vtu",
        mesh,
        fields | {"deviation": deviations[labels], "cluster": labels + 1},
    )

    contacts = experiment.model.parametrization.contacts
    assert isinstance(contacts, SmoothContacts)
    centres = mesh.points[mesh.facets].mean(axis=1)
    panels = {}
    for name, step in estimates.items():
        placed = experiment.model.parametrization.split(step.parameters)[1]
        covered = contacts.covers(placed, centres, mesh.facet_electrodes)
        title = f"Order {name}" if name in orders else f"Method {name}"
        panels[name] = Panel(title, mesh, step.parameters[labels], covered)
    first = Panel(
        "Target", truth.mesh, true_values, truth.mesh.in_contact, reach=np.abs(true_values).max()
    )
    term_panels = [
        Panel(f"Term η{str(k).translate(_SUBSCRIPTS)}", mesh, term[labels], electrodes=False)
        for k, term in enumerate(terms, 1)
    ]
    others = [panel for name, panel in panels.items() if name not in orders]
    groups = [[panels[name] for name in orders], term_panels, others]
    width = _COLUMNS - 1
    rows: list[list[Panel | None]] = [
        [None, *group[k : k + width]] for group in groups for k in range(0, len(group), width)
    ]
    rows[0][0] = first
    save_figure(draw_slices(rows), out / "slices.png")
    save_figure(draw_cross_sections(rows), out / "sections.png")
