"""The report as one HTML page that needs no other file and no network."""

import base64
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from eit_fenicsx.report import images, plots
from eit_fenicsx.report.body import draw_body
from eit_fenicsx.report.images import Map
from eit_fenicsx.report.style import png_bytes
from eit_fenicsx.result import Result

_LONGEST_LIST = 64


def readable(value: Any, digits: int = 4) -> str:
    """Return a number, a list or any other JSON-like value as short text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    match value:
        case None:
            return "none"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.{digits}g}".replace("-", "−") if value == value else "unknown"
        case complex():
            sign = "−" if value.imag < 0 else "+"
            return f"{readable(value.real, digits)} {sign} {readable(abs(value.imag), digits)}i"
        case {"real": float(real), "imag": float(imag)} if len(value) == 2:
            return readable(complex(real, imag), digits)
        case dict():
            return "{" + ", ".join(f"{k}: {readable(v, digits)}" for k, v in value.items()) + "}"
        case list() | tuple():
            items = [readable(item, digits) for item in value[:_LONGEST_LIST]]
            rest = [f"… ({len(value)} in all)"] if len(value) > _LONGEST_LIST else []
            return "[" + ", ".join(items + rest) + "]"
    return str(value)


def _flattened(table: dict[str, Any], digits: int, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict) and value and set(value) != {"real", "imag"}:
            yield from _flattened(value, digits, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", readable(value, digits)


def _picture(figure: Figure, text: str) -> dict[str, Any]:
    width, height = figure.canvas.get_width_height()
    content = base64.b64encode(png_bytes(figure)).decode()
    return {"png": content, "text": text, "width": width, "height": height}


def _span(values: np.ndarray) -> str:
    values = values.real[np.isfinite(values)]
    if not len(values):
        return "unknown"
    low, high = float(values.min()), float(values.max())
    digits = 3 if high - low > 0.05 * abs(high) else 5
    return " to ".join(dict.fromkeys(readable(end, digits) for end in (low, high)))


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
    return {name: [readable(item, 3) for item in column] for name, column in columns.items()}


def render_report(result: Result) -> str:
    """Return the text of report.html."""
    mesh, frame, point = result.mesh, result.frame, images.strongest_point(result)

    def drawn(maps: list[Map]) -> list[dict[str, Any]]:
        return [_picture(images.draw_maps(mesh, [shown], point), shown.title) for shown in maps]

    main, maps = images.conductivity_maps(result), images.image_maps(result)
    layered = maps[-len(main) :]
    others = [
        replace(shown, title=f"Method {method}: {shown.title.lower()}")
        for method in list(result.images)[1:]
        for shown in images.image_maps(result, method)[-len(main) :]
    ]
    over_time = []
    if result.frame_count > 1:
        over_time = [
            _picture(plots.draw_time_curve(result), "Mean conductivity in each frame"),
            _picture(plots.draw_misfit_curve(result), "Misfit in each frame"),
        ]

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"readable": readable, "span": _span}
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    return environment.from_string(template).render(
        result=result,
        frame=frame,
        is_complex=images.is_complex(result),
        point=point,
        maps=drawn(maps),
        layers=[
            _picture(images.draw_layers(mesh, shown), f"{shown.title}: horizontal sections")
            for shown in layered
            if mesh.dim == 3
        ],
        uncertainty=drawn(images.uncertainty_maps(result)),
        others=drawn(others),
        over_time=over_time,
        fit=[
            _picture(plots.draw_fit(result), "Measured and predicted voltages"),
            _picture(plots.draw_residual(result), "Residuals"),
        ],
        contacts=_picture(plots.draw_contacts(result), "Contact impedance of each electrode"),
        contact_table=_contact_table(result),
        body=_picture(draw_body(mesh), "The body with numbered electrodes"),
        estimates=list(_flattened(result.estimates, 4)),
        settings=list(_flattened(result.settings, 10)),
    )
