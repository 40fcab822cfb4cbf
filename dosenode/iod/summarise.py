"""Turns a data set of any class into what the index keeps of it."""

from collections import Counter
from collections.abc import Callable, Mapping

from pydicom import Dataset
from pydicom.datadict import dictionary_description
from pydicom.tag import Tag

from dosenode.errors import InputError
from dosenode.iod.classes import PROFILE_KINDS, Kind, kind_of
from dosenode.iod.references import read_links
from dosenode.iod.summary import Detail, Patient, Series, Study, Summary
from dosenode.iod.treatment_reader import read_plan, read_radiation, read_record, read_record_set
from dosenode.iod.values import integer, items, stamp, text

_LABELS = (
    "RTPlanLabel",
    "StructureSetLabel",
    "DoseComment",
    "UserContentLabel",
    "UserContentLongLabel",
    "EntityLongLabel",
    "RTImageLabel",
    "ContentLabel",
    "ContentDescription",
)
_CREATION_STAMPS = (
    ("InstanceCreationDate", "InstanceCreationTime"),
    ("ContentDate", "ContentTime"),
    ("RTPlanDate", "RTPlanTime"),
    ("StructureSetDate", "StructureSetTime"),
    ("TreatmentDate", "TreatmentTime"),
)


def read_dose_facts(ds: Dataset) -> Detail:
    from dosenode.iod.dose_reader import read_dose_facts

    return read_dose_facts(ds)


def read_registration_facts(ds: Dataset) -> Detail:
    from dosenode.iod.registration import read_registration_facts

    return read_registration_facts(ds)


_DETAIL_READERS: Mapping[Kind, Callable[[Dataset], Detail]] = {
    **dict.fromkeys((Kind.RT_DOSE, *PROFILE_KINDS), read_dose_facts),
    Kind.REGISTRATION: read_registration_facts,
    Kind.PLAN: read_plan,
    Kind.RADIATION_SET: read_plan,
    Kind.RADIATION: read_radiation,
    Kind.RECORD: read_record,
    Kind.RADIATION_RECORD: read_record,
    Kind.RECORD_SET: read_record_set,
}


class UnidentifiedError(InputError):
    """The object lacks a UID by which it could be found again."""

    def __init__(self, reason: str, tag: int) -> None:
        super().__init__(reason, tag)
        self.reason = reason
        self.tag = tag

    def __str__(self) -> str:
        return f"{self.reason}, so the object cannot be identified"


def summarise(ds: Dataset, kind: Kind | None = None) -> Summary:
    """Reads whatever can be read. `kind` is for a class that only the site knows.

    Raises UnidentifiedError if the class, instance, series or study UID is missing.
    """
    sop_class_uid = _identifier(ds, "SOPClassUID")
    kind = kind or kind_of(sop_class_uid)
    return Summary(
        uid=_identifier(ds, "SOPInstanceUID"),
        sop_class_uid=sop_class_uid,
        kind=kind,
        patient=read_patient(ds),
        study=_study(ds),
        series=_series(ds),
        number=integer(ds, "InstanceNumber"),
        label=next(filter(None, (text(ds, keyword) for keyword in _LABELS)), ""),
        created=next(filter(None, (stamp(ds, *keywords) for keywords in _CREATION_STAMPS)), ""),
        frame_uid=_frame_uid(ds, kind),
        links=read_links(ds, kind),
        detail=_detail(ds, kind),
    )


def read_patient(ds: Dataset) -> Patient:
    return Patient(
        id=text(ds, "PatientID"),
        name=text(ds, "PatientName"),
        issuer=text(ds, "IssuerOfPatientID"),
        birth_date=text(ds, "PatientBirthDate"),
        sex=text(ds, "PatientSex"),
    )


def _identifier(ds: Dataset, keyword: str) -> str:
    value = text(ds, keyword)
    if not value or "\\" in value:
        fault = "has several values" if value else "is missing"
        raise UnidentifiedError(f"{dictionary_description(keyword)} {fault}", Tag(keyword))
    return value


def _study(ds: Dataset) -> Study:
    return Study(
        uid=_identifier(ds, "StudyInstanceUID"),
        date=text(ds, "StudyDate"),
        time=text(ds, "StudyTime"),
        id=text(ds, "StudyID"),
        accession_number=text(ds, "AccessionNumber"),
        description=text(ds, "StudyDescription"),
        referring_physician=text(ds, "ReferringPhysicianName"),
    )


def _series(ds: Dataset) -> Series:
    return Series(
        uid=_identifier(ds, "SeriesInstanceUID"),
        modality=text(ds, "Modality"),
        number=integer(ds, "SeriesNumber"),
        description=text(ds, "SeriesDescription"),
        date=text(ds, "SeriesDate"),
        time=text(ds, "SeriesTime"),
    )


def _frame_uid(ds: Dataset, kind: Kind) -> str:
    """A structure set may list several frames: its own is the one that most of its ROIs lie in."""
    if kind is not Kind.STRUCTURE_SET:
        return text(ds, "FrameOfReferenceUID")
    of_rois = (text(roi, "ReferencedFrameOfReferenceUID") for roi in items(ds, "StructureSetROISequence"))
    candidates = [uid for uid, _ in Counter(of_rois).most_common()]
    candidates += [
        text(item, "FrameOfReferenceUID") for item in (ds, *items(ds, "ReferencedFrameOfReferenceSequence"))
    ]
    return next(filter(None, candidates), "")


def _detail(ds: Dataset, kind: Kind) -> Detail | None:
    """An object whose detail cannot be read is still stored; nothing is computed from it."""
    reader = _DETAIL_READERS.get(kind)
    try:
        return reader(ds) if reader else None
    except InputError:
        return None
