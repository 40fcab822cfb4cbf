"""Keeps what an RT Dose said of itself inside the object converted from it, so that the way back is exact.

The standard's place for attributes that a conversion removed is Original Attributes Sequence.
"""

from pydicom import Dataset

from dosenode.iod.attributes import first_item, item_of, items, text
from dosenode.iod.header import MANUFACTURER, copy_attributes

_KEPT = (
    "DoseType",
    "DoseSummationType",
    "DoseComment",
    "NormalizationPoint",
    "ReferencedRTPlanSequence",
    "ReferencedTreatmentRecordSequence",
    "ReferencedStructureSetSequence",
    "PlanOverviewSequence",
    "DerivationCodeSequence",
)


def keep_original_attributes(converted: Dataset, original: Dataset) -> None:
    kept = Dataset()
    copy_attributes(original, kept, _KEPT)
    converted.OriginalAttributesSequence = [
        item_of(
            ModifiedAttributesSequence=[kept],
            AttributeModificationDateTime=converted.InstanceCreationDate + converted.InstanceCreationTime,
            ModifyingSystem=MANUFACTURER,
            SourceOfPreviousValues="",
            ReasonForTheAttributeModification="CONVERT",
        )
    ]


def original_attributes(ds: Dataset) -> Dataset | None:
    """None unless `ds` was converted from an RT Dose by this product."""
    for item in items(ds, "OriginalAttributesSequence"):
        if (text(item, "ModifyingSystem"), text(item, "ReasonForTheAttributeModification")) == (
            MANUFACTURER,
            "CONVERT",
        ):
            return first_item(item, "ModifiedAttributesSequence")
    return None
