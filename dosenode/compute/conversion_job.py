"""What each direction of a conversion works with."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pydicom import Dataset

from dosenode.compute.documents import Document
from dosenode.iod.attributes import Warn, text
from dosenode.iod.header import Header
from dosenode.iod.origin import Origin
from dosenode.iod.summarise import summarise

_MARK = "DOSENODE"


@dataclass(frozen=True, eq=False)
class Job:
    datasets: Sequence[Dataset]  # one object, or the planes of one dose
    context: Sequence[Dataset]  # plans, structures and other objects that it cites
    origin: Origin
    warn: Warn

    @property
    def ds(self) -> Dataset:
        return self.datasets[0]

    def header(self, part: str = "", *, frame_uid: str = "", caution: str = "") -> Header:
        """The description keeps the original's comment, and says that the object is not the original."""
        comment = text(self.ds, "DoseComment") or text(self.ds, "SeriesDescription")
        if caution or not comment.startswith(_MARK):
            own = comment.removeprefix(_MARK).strip()
            comment = ": ".join(filter(None, [f"{_MARK} {caution or 'conversion'}", own]))
        return Header(self.ds, self.origin.part(part), comment, frame_uid, (*self.datasets, *self.context))


def documents(datasets: Sequence[Dataset]) -> list[Document]:
    """For the checks and the counting that conversions share with sums. None of those opens a file."""
    return [Document(Path(), ds, summarise(ds)) for ds in datasets]
