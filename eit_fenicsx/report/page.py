"""The report of a reconstruction."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.files import write_text
from eit_fenicsx.report import images, plots
from eit_fenicsx.report.body import draw_body
from eit_fenicsx.report.breaths import draw_breath
from eit_fenicsx.report.canvas import Canvas
from eit_fenicsx.report.geometry import draw_geometry
from eit_fenicsx.report.html import flattened, picture, readable, render
from eit_fenicsx.report.images import Map
from eit_fenicsx.report.player import player, script
from eit_fenicsx.report.style import save_figure
from eit_fenicsx.result import Result


def _contact_table(result: Result) -> dict[str, list[str]]:
    mesh, image = result.mesh, result.image()
    impedance = image.contact_impedance[result.frame]
    columns: dict[str, Any] = {
        "Electrode": range(1, mesh.electrode_count + 1),
        "Impedance (Ω m²)": impedance,
        "Over its area (Ω)": impedance / mesh.electrode_areas,
    }
    if image.contact_deviation is not None:
        columns["Log deviation"] = image.contact_deviation
    if image.contact_positions is not None:
        positions = image.contact_positions[result.frame]
        columns["Position (mm)"] = [
            ", ".join(f"{x:z.1f}".replace("-", "−") for x in 1e3 * row) for row in positions
        ]
        shifts = np.linalg.norm(positions - mesh.electrode_centres, axis=1)
        columns["Off centre (mm)"] = [f"{1e3 * shift:.1f}" for shift in shifts]
    if result.geometry:
        moves = np.linalg.norm(
            mesh.electrode_centres - result.stated_mesh.electrode_centres, axis=1
        )
        doubts = np.linalg.norm(result.geometry.electrode_deviation, axis=1)
        columns["From its stated place (mm)"] = [
            f"{1e3 * move:.1f} ± {1e3 * doubt:.1f}"
            for move, doubt in zip(moves, doubts, strict=True)
        ]
    return {name: [readable(item, 3) for item in column] for name, column in columns.items()}


def write_report(result: Result, folder: Path) -> list[Path]:
    """Write image.png and report.html, and return their paths."""
    main = _draw(result, images.image_maps(result))
    image = images.stamped(images.abreast([canvas for canvas, _ in main]), result.verdict)
    save_figure(image, folder / "image.png")
    write_text(folder / "report.html", _render(result, main))
    return [folder / "image.png", folder / "report.html"]


def render_report(result: Result) -> str:
    """Return the text of report.html."""
    return _render(result, _draw(result, images.image_maps(result)))


def _draw(result: Result, maps: list[Map]) -> list[tuple[Canvas, str]]:
    point = images.strongest_point(result)
    return [(images.draw_map(result.mesh, shown, point), shown.title) for shown in maps]


def _render(result: Result, main: list[tuple[Canvas, str]]) -> str:
    """Return the page. `main` holds the pictures of image.png, which are not drawn again."""

    def drawn(maps: list[Map]) -> list[dict[str, Any]]:
        return [picture(canvas, title) for canvas, title in _draw(result, maps)]

    mesh, maps = result.mesh, [picture(canvas, title) for canvas, title in main]
    if result.reference is not None:
        maps += drawn(images.conductivity_maps(result))
    others = [
        replace(shown, title=f"Method {method}: {shown.title.lower()}")
        for method in list(result.images)[1:]
        for shown in images.telling_maps(result, method)
    ]
    over_time = []
    if result.frame_count > 1:
        over_time = [
            picture(plots.draw_time_curve(result), "The body's mean in each frame"),
            picture(plots.draw_misfit_curve(result), "Misfit in each frame"),
        ]

    return render(
        "report.html.jinja",
        result=result,
        frame=result.frame,
        at_frequency=images.at_frequency(result),
        is_complex=images.is_complex(result),
        change=result.per_cent(result.conductivity),
        largest_misfit=np.fmax.reduce(result.image().misfit),
        maps=maps,
        layers=[
            picture(images.draw_layers(mesh, shown), f"{shown.title}: horizontal sections")
            for shown in images.telling_maps(result)
            if mesh.dim == 3
        ],
        uncertainty=drawn(images.uncertainty_maps(result)),
        others=drawn(others),
        over_time=over_time,
        movie=player(result) if over_time else None,
        script=script() if over_time else None,
        breath=result.breathing and picture(draw_breath(result.breathing), "The mean breath"),
        fit=[
            picture(plots.draw_fit(result), "Measured and predicted voltages"),
            picture(plots.draw_residual(result), "Residuals"),
        ],
        contacts=picture(plots.draw_contacts(result), "Contact impedance of each electrode"),
        contact_table=_contact_table(result),
        body=picture(draw_body(mesh), "The body with numbered electrodes"),
        geometry=result.geometry
        and picture(draw_geometry(result, result.geometry), "The stated and the estimated body"),
        estimates=list(flattened(result.estimates, 4)),
        settings=list(flattened(result.settings, 10)),
    )
