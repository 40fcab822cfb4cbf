"""Dose statistics by brute force, sharing no code with the product: throw points, keep those inside, sort.

It reads the files with pydicom, tests points with shapely, and knows only axial grids and even planes.
"""

from collections import defaultdict
from functools import reduce

import numpy as np
import pydicom
import shapely

_STRIDES = 1.2207440846057595 ** -np.arange(1, 4)  # of a sequence that fills a cube evenly


class Grid:
    def __init__(self, path):
        ds = pydicom.dcmread(path)
        self.values = ds.pixel_array * float(ds.DoseGridScaling)
        self.origin = np.array(ds.ImagePositionPatient, dtype=float)
        self.spacing = np.array([*ds.PixelSpacing[::-1], ds.GridFrameOffsetVector[1]], dtype=float)

    def at(self, points):
        places = (points - self.origin) / self.spacing
        low = np.floor(places).astype(int)
        _, rows, columns = self.values.shape
        assert ((low >= 0) & (low + 1 < self.values.shape[::-1])).all()
        first, (u, v, w) = low @ (1, columns, rows * columns), (places - low).T
        flat = self.values.ravel()

        def line(start):
            return flat[start] * (1 - u) + flat[start + 1] * u

        def plane(start):
            return line(start) * (1 - v) + line(start + columns) * v

        return plane(first) * (1 - w) + plane(first + rows * columns) * w


def sections(path):
    """Name -> z -> what that plane's contours enclose, even-odd."""
    ds = pydicom.dcmread(path)
    names = {roi.ROINumber: roi.ROIName for roi in ds.StructureSetROISequence}
    found = {}
    for roi in ds.ROIContourSequence:
        planes = defaultdict(list)
        for contour in roi.ContourSequence:
            points = np.array(contour.get_item("ContourData").value.split(b"\\"), dtype=float).reshape(-1, 3)
            planes[points[0, 2]].append(shapely.Polygon(points[:, :2]))
        found[names[roi.ReferencedROINumber]] = {
            z: reduce(shapely.symmetric_difference, p) for z, p in planes.items()
        }
    return found


def tally(grid, planes, thickness, count):
    """The volume in cc, and the doses at about `count` points that are spread evenly through it."""
    volume = sum(polygon.area for polygon in planes.values()) * thickness
    doses, thrown = [], 0
    for z, polygon in planes.items():
        left, front, right, back = polygon.bounds
        size = np.array([right - left, back - front, thickness])
        throws = round(count * size.prod() / volume)
        cube = np.outer(np.arange(thrown, thrown := thrown + throws), _STRIDES)
        points = (cube - np.floor(cube)) * size + (left, front, z - thickness / 2)
        shapely.prepare(polygon)
        doses.append(grid.at(points[shapely.contains_xy(polygon, points[:, 0], points[:, 1])]))
    return volume / 1000, np.sort(np.concatenate(doses))
