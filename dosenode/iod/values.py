"""Tolerant reading of public attributes: one that is absent or unreadable gives an empty value.

Plain text is decoded straight from the element's bytes. That is several times faster than pydicom's
conversion, warns of nothing, and leaves the data set as it was received.
"""

import math
import struct
from collections.abc import Sequence
from functools import cache

from pydicom import Dataset
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import RawDataElement
from pydicom.errors import BytesLengthException
from pydicom.multival import MultiValue
from pydicom.sequence import Sequence as ItemSequence
from pydicom.tag import BaseTag, Tag
from pydicom.values import convert_SQ

# What pydicom raises when it first converts a damaged element.
UNREADABLE = (
    ValueError,
    TypeError,
    LookupError,
    OverflowError,
    NotImplementedError,
    EOFError,
    OSError,
    struct.error,
    BytesLengthException,
)

_TEXT_VRS = frozenset({"AE", "CS", "DA", "DS", "DT", "IS", "LO", "LT", "PN", "SH", "ST", "TM", "UI", "UT"})
_ESCAPE = b"\x1b"  # switches the character set, although it is ASCII
_LARGEST_INTEGER = 2**31 - 1  # of the IS value representation, and of an SQL integer


def text(ds: Dataset, keyword: str) -> str:
    """The value without its padding. Several values stay joined by backslashes."""
    tag, is_text = _entry(keyword)
    if tag not in ds:
        return ""
    element = ds.get_item(tag, keep_deferred=True)
    raw = element.value if isinstance(element, RawDataElement) and is_text else None
    value = raw if raw is not None and raw.isascii() and _ESCAPE not in raw else _converted(ds, tag)
    return _as_text(value).replace("\0", "").strip()


def texts(ds: Dataset, keyword: str) -> tuple[str, ...]:
    return tuple(filter(None, (value.strip() for value in text(ds, keyword).split("\\"))))


def number(ds: Dataset, keyword: str) -> float | None:
    """A single finite number."""
    return finite(text(ds, keyword))


def integer(ds: Dataset, keyword: str) -> int | None:
    """A single whole number, even if it was written as 3.0."""
    return whole(text(ds, keyword))


def items(ds: Dataset, keyword: str) -> Sequence[Dataset]:
    return items_at(ds, _entry(keyword)[0])


def items_at(ds: Dataset, tag: BaseTag) -> Sequence[Dataset]:
    value = _converted(ds, tag) if tag in ds else None
    if isinstance(value, bytes):  # pydicom leaves a long sequence that came as UN unparsed
        try:
            return convert_SQ(value, is_implicit_VR=True, is_little_endian=True)
        except UNREADABLE:
            return ()
    return value if isinstance(value, ItemSequence) else ()


def stamp(ds: Dataset, date_keyword: str, time_keyword: str) -> str:
    """YYYYMMDDHHMMSS.FFFFFF as far as it is stated, so that stamps sort as text."""
    date = text(ds, date_keyword).replace(".", "").replace("-", "")
    return date + text(ds, time_keyword).replace(":", "") if date else ""


def finite(value: object) -> float | None:
    if not isinstance(value, str | int | float):
        return None
    try:
        parsed = float(value)
    except ValueError:
        return None
    return parsed if math.isfinite(parsed) else None


def whole(value: object) -> int | None:
    parsed = finite(value)
    if parsed is None or not parsed.is_integer() or abs(parsed) > _LARGEST_INTEGER:
        return None
    return int(parsed)


@cache
def _entry(keyword: str) -> tuple[BaseTag, bool]:
    tag = Tag(keyword)
    return tag, dictionary_VR(tag) in _TEXT_VRS


def _converted(ds: Dataset, tag: BaseTag) -> object:
    try:
        return ds[tag].value
    except UNREADABLE:
        return None


def _as_text(value: object) -> str:
    if value is None or isinstance(value, ItemSequence):
        return ""
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, MultiValue | list):
        return "\\".join(map(_as_text, value))
    return str(value)
