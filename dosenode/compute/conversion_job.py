"""What each direction of a conversion works with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydicom import Dataset

from dosenode.compute.documents import Document
from dosenode.compute.lineages import lineage_of
from dosenode.compute.sum_sources import source_of
from dosenode.iod.attributes import Warn, fitted, name_of, text
from dosenode.iod.dose_module import DoseModule
from dosenode.iod.dose_reader import dose_method, labels_of, sounds_converted
from dosenode.iod.header import Header
from dosenode.iod.lineage import Lineage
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
        """The description says that this is not the original. Labels that it has no room for become notes."""
        labels = labels_of(self.ds)
        description = _description(labels, caution)
        model = dose_method(self.ds) or ("EQD2 or BED" if any(map(sounds_converted, labels)) else "")
        if model not in description and not sounds_converted(description):
            description = _description(labels, f"{model} {caution or 'dose'}")
        notes = [f'Converted from "{label}".' for label in labels if label not in description]
        notes.append(text(self.ds, "DerivationDescription"))
        cited = (*self.datasets, *self.context)
        return Header(self.ds, self.origin.part(part), description, frame_uid, cited, " ".join(notes).strip())

    def lineage(self) -> Lineage:
        """Of a grid."""
        known = documents([*self.datasets, *self.context])
        context = {document.uid: document for document in known}
        return lineage_of(source_of(known[: len(self.datasets)], context), context)

    def keeping_method(self, module: DoseModule) -> DoseModule:
        """A PHYSICAL dose is written with no method, so EQD2 would come out as absorbed dose."""
        if not module.methods or module.dose_type != "PHYSICAL":
            return module
        self.warn(f"Dose {name_of(self.ds)} states a radiobiological method, so PHYSICAL becomes EFFECTIVE.")
        return replace(module, dose_type="EFFECTIVE")


def _description(labels: Sequence[str], caution: str) -> str:
    label = next(iter(labels), "")
    if label.startswith(_MARK) and not caution:
        return fitted(label)
    own = label.removeprefix(_MARK).strip()
    return fitted(": ".join(filter(None, [f"{_MARK} {caution or 'conversion'}", own])))


def documents(datasets: Sequence[Dataset]) -> list[Document]:
    """For the checks and the counting that conversions share with sums. None of those opens a file."""
    return [Document(Path(), ds, summarise(ds)) for ds in datasets]
