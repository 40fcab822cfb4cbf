"""Reads the segments of a Surface Segmentation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydicom import Dataset

from dosenode.dose.grid import Floats
from dosenode.dose.meshes import shape_from_triangles
from dosenode.dose.region import Region, Shape
from dosenode.dose.solid import Indexes, check_positions
from dosenode.errors import RefusedError
from dosenode.iod.elements import Item
from dosenode.iod.segmentation import declared_segments


def read_surface_segmentation(ds: Dataset) -> list[Region]:
    root = Item.of(ds)
    surfaces = {surface.integer("SurfaceNumber"): surface for surface in root.items("SurfaceSequence")}
    regions = []
    for region, segment in zip(declared_segments(root), root.items("SegmentSequence"), strict=True):
        cited = [
            item.integer("ReferencedSurfaceNumber") for item in segment.items("ReferencedSurfaceSequence")
        ]
        try:
            if missing := [number for number in cited if number not in surfaces]:
                raise RefusedError(f"It cites surface {missing[0]}, which the object does not hold.")
            shape = _shape([surfaces[number] for number in dict.fromkeys(cited)])
        except RefusedError as error:
            shape = Shape(problem=str(error))
        regions.append(replace(region, shape=shape))
    return regions


def _shape(surfaces: Sequence[Item]) -> Shape:
    triangles_mm = np.concatenate([np.empty((0, 3, 3)), *map(_triangles_mm, surfaces)])
    if surfaces and not len(triangles_mm):
        raise RefusedError("Its surface has only points or lines, which enclose no volume.")
    return shape_from_triangles(triangles_mm)


def _triangles_mm(surface: Item) -> Floats:
    points, mesh = surface.first("SurfacePointsSequence"), surface.first("SurfaceMeshPrimitivesSequence")
    if points is None or mesh is None:
        raise RefusedError("Its surface has no points, or no mesh.")
    with np.errstate(invalid="ignore"):  # a signalling NaN
        single, double = (
            _array(points, "PointCoordinatesData", "f4"),
            _array(points, "DoublePointCoordinatesData", "f8"),
        )
        coordinates = (single if len(single) else double).astype(np.float64)
    check_positions(coordinates)
    corners = np.concatenate(list(_corners(mesh))) - 1
    if len(coordinates) % 3 or ((corners < 0) | (corners >= len(coordinates) // 3)).any():
        raise RefusedError("Its mesh cites points that the surface does not hold.")
    return np.asarray(coordinates.reshape(-1, 3)[corners])


def _corners(mesh: Item) -> Iterator[Indexes]:
    """Triangles, as points counted from 1. A concave facet's fan overlaps itself, which cancels even-odd."""
    listed = _indexes(mesh, "TrianglePointIndexList")
    if len(listed) % 3:
        raise RefusedError("Its list of triangles does not hold three points for each.")
    yield listed.reshape(-1, 3)
    for sequence in ("TriangleStripSequence", "TriangleFanSequence", "FacetSequence"):
        for primitive in mesh.items(sequence):
            if len(run := _indexes(primitive, "PrimitivePointIndexList")) > 2:
                firsts = run[:-2] if sequence == "TriangleStripSequence" else np.full(len(run) - 2, run[0])
                yield np.column_stack([firsts, run[1:-1], run[2:]])


def _indexes(item: Item, keyword: str) -> Indexes:
    """The long list, or else the retired one of 16 bits."""
    long = _array(item, f"Long{keyword}", "u4")
    return (long if len(long) else _array(item, keyword, "u2")).astype(np.int64)


def _array(item: Item, keyword: str, code: str) -> np.ndarray:
    attribute = item.get(keyword)
    dtype = np.dtype(code).newbyteorder(">" if attribute and not attribute.little_endian else "<")
    data = attribute.data if attribute else b""
    if len(data) % dtype.itemsize:
        raise RefusedError(f"{item.path_to(keyword)} ends in the middle of a number.")
    return np.frombuffer(data, dtype)
