"""The stored values of a dose grid, a plane at a time, in whatever encoding they came."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.dataelem import RawDataElement
from pydicom.pixels.utils import iter_pixels
from pydicom.uid import UID, DeflatedExplicitVRLittleEndian, ExplicitVRBigEndian

from dosenode.errors import InputError
from dosenode.iod.attributes import UNDECODABLE, integer, name_of, text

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


def stored_planes(ds: Dataset) -> Iterator[Stored]:
    """Checks the pixel description at once, and reads lazily. Deferred pixel data stays in its file."""
    shape, dtype = shape_of(ds), _stored_type(ds)
    meta = getattr(ds, "file_meta", Dataset())
    syntax = UID(text(meta, "TransferSyntaxUID"))
    if syntax.is_transfer_syntax and syntax.is_encapsulated:
        return _decompressed(ds, syntax, shape)
    _check_length(ds, shape, dtype)
    if syntax == ExplicitVRBigEndian or ds.original_encoding[1] is False:
        return iter(_big_endian(ds, shape, dtype, text(meta, "ImplementationClassUID")))
    element, path = ds.get_item(_PIXEL_DATA, keep_deferred=True), getattr(ds, "filename", None)
    in_file = isinstance(path, str | Path) and syntax != DeflatedExplicitVRLittleEndian
    if path and in_file and isinstance(element, RawDataElement) and element.value is None:
        return _from_file(Path(path), element.value_tell, shape, dtype)
    return iter(np.frombuffer(ds.PixelData, dtype, int(np.prod(shape))).reshape(shape))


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


def _from_file(path: Path, start: int, shape: tuple[int, int, int], dtype: np.dtype[Any]) -> Iterator[Stored]:
    size = shape[1] * shape[2] * dtype.itemsize
    with path.open("rb") as file:
        file.seek(start)
        for _ in range(shape[0]):
            if len(data := file.read(size)) < size:
                raise InputError(f"{path} ends in the middle of its Pixel Data.")
            yield np.frombuffer(data, dtype).reshape(shape[1:])


def _decompressed(ds: Dataset, syntax: UID, shape: tuple[int, int, int]) -> Iterator[Stored]:
    count = 0
    try:
        for count, plane in enumerate(iter_pixels(ds, raw=True), 1):
            if count <= shape[0]:
                yield plane
    except (*UNDECODABLE, RuntimeError, AttributeError) as error:
        raise InputError(
            f"The {syntax.name} pixels of dose {name_of(ds)} cannot be decoded: export it uncompressed. "
            f"({str(error).splitlines()[0] if str(error) else type(error).__name__})"
        ) from error
    if count != shape[0]:
        raise InputError(f"Dose {name_of(ds)} states {shape[0]} frames but holds {count}.")


def _big_endian(ds: Dataset, shape: tuple[int, int, int], dtype: np.dtype[Any], writer_uid: str) -> Stored:
    """Writers disagree on 32-bit values: some reverse all four bytes, others each 16-bit word of OW.

    The wrong reading turns a dose into noise, so the smoother one is right. A grid too plain to tell is read
    the way its writer is known to work.
    """
    whole = np.frombuffer(ds.PixelData, dtype.newbyteorder(">"), int(np.prod(shape))).reshape(shape)
    if dtype.itemsize != 4:
        return whole
    by_word = np.frombuffer(ds.PixelData, ">u2").astype("<u2").view(dtype).reshape(shape)
    rough_whole, rough_by_word = _roughness(whole), _roughness(by_word)
    if max(rough_whole, rough_by_word) > 1.25 * min(rough_whole, rough_by_word):
        return whole if rough_whole < rough_by_word else by_word
    return by_word if writer_uid.startswith(_DCMTK_ROOT) else whole


def _roughness(stored: Stored) -> float:
    """The mean square step between neighbours, as a share of the variance: near 0 for dose, 6 for noise."""
    values = stored.astype(np.float64)
    steps = sum(np.mean(np.diff(values, axis=axis) ** 2) for axis in range(3) if values.shape[axis] > 1)
    return float(steps / (values.var() or 1.0))
