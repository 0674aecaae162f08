"""Electrodes chosen among the tagged or named parts of a file."""

from collections.abc import Sequence

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.geometry.electrodes import overlap_error
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.io.mesh.content import Group


def choose_groups(groups: Sequence[Group], wanted: Sequence[int | str]) -> list[Group]:
    """Return the group of each tag or name. Names match in any letter case."""
    limits.check_count(len(wanted), limits.ELECTRODES, "electrodes")
    chosen = []
    for number, key in enumerate(wanted, 1):
        found = [group for group in groups if key in (group.tag, group.name)]
        if isinstance(key, str) and not found:
            plain = key.strip().casefold()
            found = [g for g in groups if g.name and g.name.strip().casefold() == plain]
        if not found:
            label = f"name '{key}'" if isinstance(key, str) else f"tag {key}"
            names = [group.name for group in groups if group.name]
            advice = did_you_mean(key, names) if isinstance(key, str) and names else offer(groups)
            raise InputError(
                f"electrode {number}: is empty: no boundary facet has the {label}. {advice}"
            )
        alike = [group for group in found if group.members.shape[1] == found[0].members.shape[1]]
        if len(arrays := sorted({group.array for group in alike if group.array})) > 1:
            raise InputError(
                f"electrode {number}: the tag {key} could be in {' or '.join(arrays)}. "
                "Name one as tag_array."
            )
        chosen.append(found[0])
    return chosen


def offer(groups: Sequence[Group]) -> str:
    """Return a sentence that lists what can be chosen."""
    labels = [
        " ".join(str(part) for part in (group.tag, group.name and f"'{group.name}'") if part)
        for group in groups
    ]
    if not labels:
        return (
            "The file tags no part of the boundary. If another file does, name it as facet_file; "
            "or else place a ring or give positions."
        )
    return f"The file has: {', '.join(labels[:40])}{', ...' if len(labels) > 40 else ''}."


def contact_impedances(mesh: Mesh, groups: Sequence[Group], scale: float) -> Array | None:
    """Return in Ohm m² what gives each group's contact the ohms that it has in the file."""
    if not groups or any(group.impedance is None for group in groups):
        return None
    stated = np.array([group.impedance for group in groups])
    return stated * scale ** (mesh.dim - 1) * mesh.thickness


def with_groups(mesh: Mesh, groups: Sequence[Group], numbers: Indices) -> Mesh:
    """Return `mesh` with an electrode for each group; `numbers` maps the file's nodes to its."""
    boundary = mesh.boundary[0]
    row_of = {tuple(facet): row for row, facet in enumerate(boundary.tolist())}
    labels = np.full(len(boundary), -1)
    for k, group in enumerate(groups):
        members = np.sort(numbers[group.members], axis=1)
        place = f"electrode {k + 1}"
        if group.name or group.tag != k + 1:
            place += f" ('{group.name}')" if group.name else f" (tag {group.tag})"
        if members.shape[1] == 1:
            rows = np.flatnonzero(np.isin(boundary, members).all(axis=1))
        else:
            rows = np.array([row_of.get(tuple(facet), -1) for facet in members.tolist()])
        if (rows < 0).any() or (members.size and not np.isin(members, boundary).any()):
            raise InputError(
                f"{place}: is not on the boundary of the body, or only partly. An electrode inside "
                "it must be the wall of a hole"
                + (", which a width cuts." if mesh.dim == 2 else ".")
            )
        if not len(rows):
            raise InputError(
                f"{place}: is empty: its {len(members)} nodes span no boundary facet. "
                "Point electrodes need a width."
            )
        if labels[rows].max() >= 0:
            raise overlap_error(labels[rows].max(), k, "Each needs facets of its own.")
        labels[rows] = k
    order = np.argsort(labels, kind="stable")[(labels < 0).sum() :]
    return mesh.changed(facets=boundary[order], facet_electrodes=labels[order])
