"""A result as CSV tables in SI units. Electrodes and frames count from 1."""

import csv
from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.files import replacing
from eit_fenicsx.result import Result

type Columns = dict[str, Array]

_ROWS_AT_ONCE = 4096  # as Python numbers, they take four times the memory


def split_complex(columns: Columns) -> Columns:
    """Keep real parts under their names, and add imaginary parts at the end as NAME_imag."""
    real = {name: np.real(values) for name, values in columns.items()}
    return real | {
        f"{name}_imag": np.imag(values)
        for name, values in columns.items()
        if np.iscomplexobj(values)
    }


def image_columns(result: Result) -> Columns:
    """Return what is known of each cluster in the frame shown, as real arrays (clusters,)."""
    kind = np.result_type(result.conductivity, result.reference_conductivity, float)
    columns = {
        "conductivity": result.conductivity.astype(kind),
        "reference_conductivity": result.reference_conductivity.astype(kind),
        "change": result.change,
    }
    if (deviation := result.image().deviation) is not None:
        shared = kind.kind == "c" and not np.iscomplexobj(deviation)
        columns["deviation"] = deviation * (1 + 1j) if shared else deviation
    columns = split_complex(columns | {"region": result.clusters.regions})
    for method in list(result.images)[1:]:
        name = "conductivity_" + method.replace(",", "_")
        columns |= split_complex({name: result.images[method].conductivity[result.frame]})
    return columns


def write_image_table(result: Result, path: Path) -> None:
    """Write a row for each cluster."""
    place = dict(zip("xyz", result.clusters.centres.T, strict=False))
    write_columns(path, place | {"volume": result.clusters.volumes} | image_columns(result))


def write_contact_table(result: Result, path: Path) -> None:
    """Write a row for each electrode, from the main method in the frame shown."""
    mesh, image = result.mesh, result.image()
    columns: Columns = {"electrode": np.arange(1, mesh.electrode_count + 1)}
    columns |= dict(zip("xyz", mesh.electrode_centres.T, strict=False))
    columns["area"] = mesh.electrode_areas
    columns["contact_impedance"] = image.contact_impedance[result.frame]
    if image.contact_deviation is not None:
        columns["log_deviation"] = image.contact_deviation
    if image.contact_positions is not None:
        for axis, values in zip("xyz", image.contact_positions[result.frame].T, strict=False):
            columns[f"contact_{axis}"] = values
    if result.geometry:
        places = {"stated": result.stated_mesh.electrode_centres}
        for name, values in (places | {"deviation": result.geometry.electrode_deviation}).items():
            columns |= {f"{name}_{axis}": own for axis, own in zip("xyz", values.T, strict=False)}
    write_columns(path, split_complex(columns))


def write_frame_table(result: Result, path: Path) -> None:
    """Write a row for each frame, from the main method. `time` needs a clock or a frame rate."""
    columns: Columns = {"frame": result.frame_numbers}
    if result.times is not None:
        columns["time"] = result.times
    if result.frequencies is not None:
        columns["frequency"] = result.frequencies
    columns |= {"mean_conductivity": result.mean_conductivity(), "misfit": result.image().misfit}
    columns = split_complex(columns)
    if result.findings is not None or result.discounted is not None:
        columns["discounted"] = result.discounted_counts
    write_columns(path, columns)


def write_columns(path: Path, columns: Columns) -> None:
    # Cells hold only numbers and headers start with a fixed word, so no cell reads as a formula.
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, max(map(len, columns.values())), _ROWS_AT_ONCE):
            block = (values[start : start + _ROWS_AT_ONCE].tolist() for values in columns.values())
            writer.writerows(zip(*block, strict=True))
