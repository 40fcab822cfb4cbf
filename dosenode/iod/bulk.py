"""Bulk values a piece at a time, so that a large dose is never in memory whole."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.dataelem import RawDataElement

from dosenode.errors import InputError
from dosenode.iod.walk import PIXEL_DATA, UNDEFINED_LENGTH, tag_text

BLOCK_BYTES = 1 << 22


def value_blocks(ds: Dataset, tag: int) -> Iterator[bytes]:
    """The encoded value, deferred or not. Every piece but the last has `BLOCK_BYTES` bytes."""
    element = ds.get_item(tag, keep_deferred=True)
    if isinstance(element, RawDataElement) and element.value is None and element.length:
        if element.length != UNDEFINED_LENGTH:
            yield from _deferred_blocks(ds, element)
            return
        element = ds[tag]
    value = element.value or b""
    for start in range(0, len(value), BLOCK_BYTES):
        yield value[start : start + BLOCK_BYTES]


def is_compressed(ds: Dataset) -> bool:
    element = ds.get_item(PIXEL_DATA, keep_deferred=True)
    if isinstance(element, RawDataElement):
        return element.length == UNDEFINED_LENGTH
    syntax = getattr(ds, "file_meta", Dataset()).get("TransferSyntaxUID")
    return element.is_undefined_length or bool(syntax and syntax.is_transfer_syntax and syntax.is_compressed)


def fragment_count(ds: Dataset) -> int:
    """Of compressed pixel data, not counting the offset table. Each frame has at least one."""
    element = ds.get_item(PIXEL_DATA, keep_deferred=True)
    deferred = isinstance(element, RawDataElement) and element.value is None
    with _source(ds) if deferred else BytesIO(element.value) as stream:
        stream.seek(element.value_tell if isinstance(element, RawDataElement) and deferred else 0)
        count = 0
        while (header := stream.read(8)).startswith(b"\xfe\xff\x00\xe0"):
            stream.seek(int.from_bytes(header[4:], "little"), os.SEEK_CUR)
            count += 1
    return max(count - 1, 0)


def pixel_blocks(ds: Dataset, bits: int) -> Iterator[NDArray[np.unsignedinteger]]:
    """The stored values in order, unsigned and in this machine's byte order, from any transfer syntax."""
    size = max(bits // 8, 1)
    if is_compressed(ds):
        yield from (frame.reshape(-1).astype(f"u{size}") for frame in _decoded_frames(ds))
        return
    order = ">" if ds.original_encoding[1] is False else "<"
    for block in value_blocks(ds, PIXEL_DATA):
        yield np.frombuffer(block, f"{order}u{size}", len(block) // size).astype(f"u{size}", copy=False)


def _decoded_frames(ds: Dataset) -> Iterator[NDArray[np.integer]]:
    from pydicom.pixels import iter_pixels

    try:
        yield from iter_pixels(ds, raw=True)
    except Exception as error:  # each of pydicom's decoder plugins fails in its own way
        raise InputError(f"the compressed pixel data cannot be decoded ({type(error).__name__})") from error


def _source(ds: Dataset) -> AbstractContextManager[BinaryIO]:
    """Where its deferred values are: the file, or the inflated copy of a deflated one."""
    buffer = getattr(ds, "buffer", None)
    return nullcontext(buffer) if buffer else Path(ds.filename).open("rb")


def _deferred_blocks(ds: Dataset, element: RawDataElement) -> Iterator[bytes]:
    with _source(ds) as stream:
        for start in range(0, element.length, BLOCK_BYTES):
            stream.seek(element.value_tell + start)
            size = min(BLOCK_BYTES, element.length - start)
            if len(block := stream.read(size)) < size:
                raise InputError(f"{ds.filename}: the file ends inside {tag_text(element.tag)}")
            yield block
