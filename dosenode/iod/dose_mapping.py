"""From the stored values of either generation to dose."""

from dataclasses import dataclass

import numpy as np
from pydicom import Dataset

from dosenode.dose.grid import Floats
from dosenode.errors import InputError
from dosenode.iod.attributes import first_item, integer, items, name_of, number, text
from dosenode.iod.codes import code_in
from dosenode.iod.dictionary import Private
from dosenode.iod.dose_geometry import is_enhanced, shared_group
from dosenode.iod.pixels import Stored, stored_planes

_GROUP = "RealWorldValueMappingSequence"


@dataclass(frozen=True)
class DoseMapping:
    slope: float
    intercept: float = 0.0
    padding: tuple[int, int] | None = None  # both ends included

    def dose(self, stored: Stored) -> Floats:
        dose = np.multiply(stored, self.slope, dtype=np.float64)
        if self.intercept:
            dose += self.intercept
        if self.padding:
            dose[(stored >= self.padding[0]) & (stored <= self.padding[1])] = np.nan
        return dose


def read_mapping(ds: Dataset) -> DoseMapping:
    return _real_world_mapping(ds) if is_enhanced(ds) else _grid_scaling(ds)


def _grid_scaling(ds: Dataset) -> DoseMapping:
    """Some systems give an empty placeholder a scale of 0."""
    scale = number(ds, "DoseGridScaling")
    if scale is None or scale < 0 or (scale == 0 and any(plane.any() for plane in stored_planes(ds))):
        found = text(ds, "DoseGridScaling") or "missing"
        raise InputError(f"The Dose Grid Scaling of dose {name_of(ds)} is {found}; it must be above 0.")
    return DoseMapping(scale)


def _real_world_mapping(ds: Dataset) -> DoseMapping:
    group = shared_group(ds, _GROUP)
    slope, intercept = number(group, "RealWorldValueSlope"), number(group, "RealWorldValueIntercept")
    if not slope or intercept is None:
        raise InputError(f"Dose {name_of(ds)} needs a Real World Value Slope other than 0, and an Intercept.")
    mappings = items(first_item(ds, "SharedFunctionalGroupsSequence"), _GROUP)
    units = [code_in(mapping, "MeasurementUnitsCodeSequence") for mapping in mappings]
    if len(set(units)) < len(units):
        raise InputError(f"Dose {name_of(ds)} maps its stored values in several pieces; one line must serve.")
    if "PixelPaddingValue" in ds:
        raise InputError(
            f"Dose {name_of(ds)} has a Pixel Padding Value, which cannot mark its 32-bit nodes. "
            "It needs Long Pixel Padding Value instead."
        )
    value = integer(ds, Private.LONG_PIXEL_PADDING_VALUE)
    limit = integer(ds, Private.LONG_PIXEL_PADDING_RANGE_LIMIT)
    ends = [end for end in (value, limit) if end is not None]
    return DoseMapping(slope, intercept, (min(ends), max(ends)) if ends else None)
