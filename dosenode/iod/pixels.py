"""The stored values of a dose grid, a plane at a time, in whatever encoding they came."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, config
from pydicom.dataelem import RawDataElement
from pydicom.pixels.utils import iter_pixels
from pydicom.uid import UID, ExplicitVRBigEndian

from dosenode.errors import InputError
from dosenode.iod.attributes import UNDECODABLE, Warn, ignore, integer, name_of, text
from dosenode.iod.bulk import is_compressed, value_blocks

Stored = NDArray[np.integer[Any]]

_PIXEL_DATA = 0x7FE00010
_DCMTK_ROOT = "1.2.276.0.7230010."


def has_pixels(ds: Dataset) -> bool:
    element = ds.get_item(_PIXEL_DATA, keep_deferred=True)
    if isinstance(element, RawDataElement):
        return element.length > 0
    return element is not None and bool(element.value)


def shape_of(ds: Dataset) -> tuple[int, int, int]:
    """Planes, rows and columns."""
    planes, rows, columns = integer(ds, "NumberOfFrames") or 1, integer(ds, "Rows"), integer(ds, "Columns")
    if not rows or not columns or min(planes, rows, columns) < 1:
        raise InputError(f"Dose {name_of(ds)} does not state its Rows, Columns and Number of Frames.")
    return planes, rows, columns


def stored_planes(ds: Dataset, warn: Warn = ignore) -> Iterator[Stored]:
    """Checks the pixel description at once, and reads lazily. Deferred pixel data stays in its file."""
    shape, dtype = shape_of(ds), _stored_type(ds)
    if is_compressed(ds):
        return _decompressed(ds, shape)
    _check_length(ds, shape, dtype)
    if ds.original_encoding[1] is False or _meta(ds, "TransferSyntaxUID") == ExplicitVRBigEndian:
        return iter(_big_endian(ds, shape, dtype, warn))
    if ds.get_item(_PIXEL_DATA, keep_deferred=True).value is None:
        return _streamed(ds, shape, dtype)
    return iter(np.frombuffer(ds.PixelData, dtype, math.prod(shape)).reshape(shape))


def _meta(ds: Dataset, keyword: str) -> UID:
    return UID(text(getattr(ds, "file_meta", Dataset()), keyword), validation_mode=config.IGNORE)


def _stored_type(ds: Dataset) -> np.dtype[Any]:
    bits, samples = integer(ds, "BitsAllocated"), integer(ds, "SamplesPerPixel") or 1
    if bits not in (8, 16, 32) or samples != 1:
        raise InputError(
            f"Dose {name_of(ds)} has Bits Allocated {bits} and {samples} samples per pixel; "
            "a dose grid has one sample of 16 or 32 bits."
        )
    return np.dtype(f"<{'i' if integer(ds, 'PixelRepresentation') == 1 else 'u'}{bits // 8}")


def _check_length(ds: Dataset, shape: tuple[int, int, int], dtype: np.dtype[Any]) -> None:
    element = ds.get_item(_PIXEL_DATA, keep_deferred=True)
    found = element.length if isinstance(element, RawDataElement) else len(ds.PixelData)
    expected = shape[0] * shape[1] * shape[2] * dtype.itemsize
    if found not in (expected, expected + expected % 2):
        raise InputError(
            f"Dose {name_of(ds)} has {found:,} bytes of Pixel Data, but {shape[0]} frames of "
            f"{shape[1]} x {shape[2]} at {dtype.itemsize * 8} bits need {expected:,}. Export it again."
        )


def _streamed(ds: Dataset, shape: tuple[int, int, int], dtype: np.dtype[Any]) -> Iterator[Stored]:
    size, blocks = shape[1] * shape[2] * dtype.itemsize, value_blocks(ds, _PIXEL_DATA)
    data = memoryview(b"")
    for _ in range(shape[0]):
        while len(data) < size:
            data = memoryview(bytes(data) + next(blocks))
        yield np.frombuffer(data[:size], dtype).reshape(shape[1:])
        data = data[size:]


def _decompressed(ds: Dataset, shape: tuple[int, int, int]) -> Iterator[Stored]:
    count = 0
    try:
        for count, plane in enumerate(iter_pixels(ds, raw=True), 1):
            if count <= shape[0]:
                yield plane
    except (*UNDECODABLE, RuntimeError, AttributeError) as error:
        raise InputError(
            f"The pixels of dose {name_of(ds)} ({_meta(ds, 'TransferSyntaxUID').name}) are damaged, or there "
            "is no decoder for them. Export it uncompressed."
        ) from error
    if count != shape[0]:
        raise InputError(f"Dose {name_of(ds)} states {shape[0]} frames but holds {count}.")


def _big_endian(ds: Dataset, shape: tuple[int, int, int], dtype: np.dtype[Any], warn: Warn) -> Stored:
    """Writers disagree on 32-bit values: some reverse all four bytes, others each 16-bit word of OW.

    The wrong reading turns a dose into noise, so the smoother one is right.
    """
    whole = np.frombuffer(ds.PixelData, dtype.newbyteorder(">"), math.prod(shape)).reshape(shape)
    if dtype.itemsize != 4:
        return whole
    by_word = np.frombuffer(ds.PixelData, ">u2").astype("<u2").view(dtype).reshape(shape)
    rough_whole, rough_by_word = _roughness(whole), _roughness(by_word)
    if max(rough_whole, rough_by_word) > 1.25 * min(rough_whole, rough_by_word):
        return whole if rough_whole < rough_by_word else by_word
    if not np.array_equal(whole, by_word):
        warn(
            f"Dose {name_of(ds)} is big endian with 32 bits, which systems write in two ways, and its grid "
            "is too plain to tell which. Check its maximum, or export it as little endian."
        )
    return by_word if _meta(ds, "ImplementationClassUID").startswith(_DCMTK_ROOT) else whole


def _roughness(stored: Stored) -> float:
    """The mean square step between neighbours, as a share of the variance: near 0 for dose, 6 for noise."""
    values = stored.astype(np.float64)
    steps = sum(np.mean(np.diff(values, axis=axis) ** 2) for axis in range(3) if values.shape[axis] > 1)
    return float(steps / (values.var() or 1.0))
