"""The shapes that a result's arrays must have, whoever made or stored them."""

from typing import TYPE_CHECKING

import numpy as np

from eit_fenicsx.errors import InputError

if TYPE_CHECKING:
    from eit_fenicsx.result.whole import Result


def check_arrays(result: "Result") -> None:
    """Refuse arrays that do not fit the result's frames, data, clusters and mesh."""
    frames, data, clusters = result.frame_count, len(result.protocol), len(result.clusters)
    electrodes = result.mesh.electrode_count
    _check_shapes(
        result,
        "",
        measured=(frames, data),
        discounted=(frames, data),
        frame_times=(frames,),
        frequencies=(frames,),
        reference=(data,),
        noise=(data,),
        reference_conductivity=(clusters,),
    )
    for name in "frame_times", "frequencies":
        if (labels := getattr(result, name)) is not None and not np.isfinite(labels).all():
            raise InputError(f"{name}: expected finite numbers")
    nodes = result.mesh.points.shape
    if result.geometry:
        _check_shapes(
            result.geometry,
            "geometry: ",
            stated_points=nodes,
            reference_points=nodes,
            outline_deviation=nodes[:1],
            electrode_covariance=(electrodes, result.mesh.dim, result.mesh.dim),
        )
    for method, image in result.images.items():
        movements = () if image.movement_fields is None else (len(image.movement_fields),)
        _check_shapes(
            image,
            f"image {method}: ",
            conductivity=(frames, clusters),
            deviation=(clusters,),
            contact_impedance=(frames, electrodes),
            contact_deviation=(electrodes,),
            contact_positions=(frames, electrodes, result.mesh.dim),
            predicted=(frames, data),
            misfit=(frames,),
            movement_weights=(frames, *movements),
            movement_fields=(*movements, *nodes),
        )


def _check_shapes(owner: object, place: str, **shapes: tuple[int, ...]) -> None:
    for name, shape in shapes.items():
        value = getattr(owner, name)
        if value is not None and np.shape(value) != shape:
            raise InputError(f"{place}{name}: expected the shape {shape}, not {np.shape(value)}")
