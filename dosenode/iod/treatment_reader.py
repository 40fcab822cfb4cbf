"""Reads plans, radiations and records by their content, so that vendors' private classes read too."""

import uuid
from collections.abc import Sequence

from pydicom import Dataset

from dosenode.errors import InputError
from dosenode.iod.classes import ROOT
from dosenode.iod.treatment import Beam, Delivery, FractionGroup, Plan, Radiation, Record, RecordSet
from dosenode.iod.values import integer, items, number, stamp, text

_VERIFICATION_INTENTS = frozenset({"VERIFICATION", "PLAN_QA", "MACHINE_QA", "RESEARCH", "SERVICE"})
# An unknown delivery type counts as treatment: to leave a beam out would understate the dose.
_NOT_TREATMENT = frozenset({"SETUP", "OPEN_PORTFILM", "TRMT_PORTFILM", "VERIFICATION"})
_BRACHY_TYPES = frozenset({"HDR", "MDR", "LDR", "PDR", "MANUAL"})
_CONTROL_POINT_SEQUENCES = (
    "CArmPhotonElectronControlPointSequence",
    "TomotherapeuticControlPointSequence",
    "RoboticPathControlPointSequence",
    "RTRadiationSalvageRecordControlPointSequence",
)
_SESSION_SEQUENCES = (
    "TreatmentSessionBeamSequence",
    "TreatmentSessionIonBeamSequence",
    "TreatmentSessionApplicationSetupSequence",
)
_SESSION_NAMESPACE = uuid.uuid5(uuid.NAMESPACE_OID, ROOT)


def read_plan(ds: Dataset) -> Plan:
    """A photon, ion or brachytherapy plan, or an RT Radiation Set.

    Raises InputError if a beam has no number, since a plan that lacked a beam would pass for complete.
    """
    if "RTRadiationSequence" in ds:
        return _radiation_set(ds)
    relationships = {text(item, "RTPlanRelationship") for item in items(ds, "ReferencedRTPlanSequence")}
    groups = enumerate(items(ds, "FractionGroupSequence"), start=1)
    return Plan(
        groups=tuple(_fraction_group(ds, group, position) for position, group in groups),
        is_verification=text(ds, "PlanIntent") in _VERIFICATION_INTENTS or "VERIFIED_PLAN" in relationships,
        brachy_type=_brachy_type(ds),
        prescription_gy=_prescription_gy(ds),
        stamp=(stamp(ds, "RTPlanDate", "RTPlanTime") or _content_stamp(ds))[:14],
    )


def read_radiation(ds: Dataset) -> Radiation:
    metersets = _cumulative_metersets(ds)
    return Radiation(meterset=metersets[-1] if metersets else None)


def read_record(ds: Dataset) -> Record:
    """A photon, ion or brachytherapy treatment record, or a radiation record of any device."""
    if any(keyword in ds for keyword in ("ReferencedRTInstanceSequence", *_CONTROL_POINT_SEQUENCES)):
        return _radiation_record(ds)
    plan_uid = _cited_uid(ds, "ReferencedRTPlanSequence")
    listed = [item for keyword in _SESSION_SEQUENCES for item in items(ds, keyword)]
    treated = [item for item in listed if text(item, "TreatmentDeliveryType") not in _NOT_TREATMENT]
    deliveries = tuple(_delivery(ds, item) for item in treated)
    only_verifies = not treated and any(text(i, "TreatmentDeliveryType") == "VERIFICATION" for i in listed)
    fraction = deliveries[0].fraction if deliveries else None
    stated_session = text(ds, "TreatmentSessionUID")
    return Record(
        plan_uid=plan_uid,
        deliveries=deliveries,
        fraction_group=integer(ds, "ReferencedFractionGroupNumber"),
        session_uid=stated_session or derived_session_uid(plan_uid, fraction, text(ds, "TreatmentDate")),
        is_treatment=not only_verifies and text(ds, "TreatmentRecordContentOrigin") != "SIMULATION",
        session_is_derived=not stated_session,
    )


def read_record_set(ds: Dataset) -> RecordSet:
    fraction = integer(ds, "ClinicalFractionNumber")
    return RecordSet(
        radiation_set_uid=_cited_uid(ds, "ReferencedRTRadiationSetSequence"),
        record_uids=_member_uids(ds, "ReferencedRTRadiationRecordSequence"),
        fraction=integer(ds, "RTRadiationSetDeliveryNumber") if fraction is None else fraction,
        session_uid=text(ds, "TreatmentSessionUID"),
        is_treatment=text(ds, "RTRadiationSetUsage") in ("", "TREATMENT"),
        is_complete=text(ds, "RTTreatmentFractionCompletionStatus") in ("", "COMPLETE"),
    )


def derived_session_uid(plan_uid: str, fraction: int | None, date: str) -> str:
    """The session UID of a first-generation record, which the records of one fraction and day share."""
    return f"2.25.{uuid.uuid5(_SESSION_NAMESPACE, f'{plan_uid}/{fraction}/{date}').int}"


def _radiation_set(ds: Dataset) -> Plan:
    return Plan(
        groups=(FractionGroup(1, integer(ds, "IntendedNumberOfFractions"), ()),),
        radiation_uids=_member_uids(ds, "RTRadiationSequence"),
        is_verification=text(ds, "RTRadiationSetIntent") in _VERIFICATION_INTENTS,
        stamp=_content_stamp(ds)[:14],
    )


def _fraction_group(plan: Dataset, group: Dataset, position: int) -> FractionGroup:
    described = {
        integer(beam, "BeamNumber"): beam
        for beam in (*items(plan, "BeamSequence"), *items(plan, "IonBeamSequence"))
    }
    setup_names = {
        integer(setup, "ApplicationSetupNumber"): text(setup, "ApplicationSetupName")
        for setup in items(plan, "ApplicationSetupSequence")
    }
    beams = []
    for cited in items(group, "ReferencedBeamSequence"):
        beam_number = _required_number(plan, cited, "ReferencedBeamNumber")
        beam, meterset = described.get(beam_number, Dataset()), number(cited, "BeamMeterset")
        treats = text(beam, "TreatmentDeliveryType") not in _NOT_TREATMENT and meterset != 0
        beams.append(Beam(beam_number, text(beam, "BeamName"), meterset, treats))
    for cited in items(group, "ReferencedBrachyApplicationSetupSequence"):
        setup_number = _required_number(plan, cited, "ReferencedBrachyApplicationSetupNumber")
        beams.append(Beam(setup_number, setup_names.get(setup_number, "")))
    group_number = integer(group, "FractionGroupNumber")
    return FractionGroup(
        position if group_number is None else group_number,
        integer(group, "NumberOfFractionsPlanned"),
        tuple(beams),
    )


def _required_number(plan: Dataset, item: Dataset, keyword: str) -> int:
    value = integer(item, keyword)
    if value is None:
        raise InputError(
            f"plan {text(plan, 'SOPInstanceUID')}: a fraction group has {keyword} {text(item, keyword)!r} "
            "where a whole number is expected; export the plan again"
        )
    return value


def _brachy_type(ds: Dataset) -> str:
    stated = text(ds, "BrachyTreatmentType")
    if stated in _BRACHY_TYPES:
        return stated
    return "UNKNOWN" if stated or items(ds, "ApplicationSetupSequence") else ""


def _prescription_gy(ds: Dataset) -> float | None:
    """The highest prescription to a target site or volume. One to a point serves when there is none."""
    prescriptions = [
        (text(reference, "DoseReferenceStructureType") in ("SITE", "VOLUME"), dose_gy)
        for reference in items(ds, "DoseReferenceSequence")
        if text(reference, "DoseReferenceType") != "ORGAN_AT_RISK"
        and (dose_gy := number(reference, "TargetPrescriptionDose") or 0) > 0
    ]
    return max(prescriptions)[1] if prescriptions else None


def _delivery(record: Dataset, item: Dataset) -> Delivery:
    is_brachy = "RecordedChannelSequence" in item or "ReferencedBrachyApplicationSetupNumber" in item
    points = items(item, "ControlPointDeliverySequence") or items(item, "IonControlPointDeliverySequence")
    start, delivered, specified = _channel_times(item) if is_brachy else _beam_metersets(item, points)
    is_continuation = text(item, "TreatmentDeliveryType") == "CONTINUATION"
    start, stop = _interval(start, delivered, is_continuation)
    began = stamp(points[0], "TreatmentControlPointDate", "TreatmentControlPointTime") if points else ""
    return Delivery(
        beam=integer(item, "ReferencedBrachyApplicationSetupNumber" if is_brachy else "ReferencedBeamNumber"),
        fraction=integer(item, "CurrentFractionNumber"),
        start_meterset=start,
        stop_meterset=stop,
        specified_meterset=specified,
        ended_normally=text(item, "TreatmentTerminationStatus") == "NORMAL",
        is_continuation=is_continuation,
        stamp=(began or stamp(record, "TreatmentDate", "TreatmentTime"))[:14],
        delivered_meterset=delivered,
        beam_name=text(item, "ApplicationSetupName" if is_brachy else "BeamName"),
    )


def _beam_metersets(beam: Dataset, points: Sequence[Dataset]) -> tuple[float, float | None, float | None]:
    """Where the stretch began, how much it delivered, and how much was specified (PS3.3 C.8.8.21.2)."""
    reached = _stated(points, "DeliveredMeterset")
    start, delivered = reached[0] if reached else 0.0, number(beam, "DeliveredPrimaryMeterset")
    if len(reached) == 1:  # a lone control point may stand at either end of the stretch
        start = 0.0
    elif reached and delivered is None:
        delivered = reached[-1] - start
    elif reached and start > 0 and delivered is not None and delivered > reached[-1] - start / 2:
        delivered = reached[-1] - start  # the total counts what earlier sessions gave too
    specified = number(beam, "SpecifiedPrimaryMeterset")
    if specified is None:
        specified = max(_stated(points, "SpecifiedMeterset"), default=None)
    return start, delivered, specified


def _channel_times(setup: Dataset) -> tuple[float, float | None, float | None]:
    """The same for an application set-up, in seconds over all its channels."""
    channels = items(setup, "RecordedChannelSequence")
    specified = _total([number(channel, "SpecifiedChannelTotalTime") for channel in channels])
    return 0.0, _total([_delivered_time(channel) for channel in channels]), specified


def _delivered_time(channel: Dataset) -> float | None:
    """Some pulsed afterloaders record the time of one pulse, so missed pulses show only in their count."""
    seconds = number(channel, "DeliveredChannelTotalTime")
    specified = number(channel, "SpecifiedChannelTotalTime")
    pulses, planned = integer(channel, "DeliveredNumberOfPulses"), integer(channel, "SpecifiedNumberOfPulses")
    if seconds is None or specified is None or pulses is None or not planned or pulses >= planned:
        return seconds
    return min(seconds, specified * pulses / planned)


def _radiation_record(ds: Dataset) -> Record:
    metersets = _cumulative_metersets(ds)
    delivered = metersets[-1] - metersets[0] if metersets else None
    is_continuation = text(ds, "TreatmentDeliveryContinuationFlag") == "YES"
    start, stop = _interval(metersets[0] if metersets else 0.0, delivered, is_continuation)
    if text(ds, "StartingMetersetValueKnownFlag") == "NO":
        start = stop = None
    points = _control_points(ds)
    began = text(points[0], "RecordedRTControlPointDateTime") if points else ""
    delivery = Delivery(
        beam=None,
        fraction=None,
        start_meterset=start,
        stop_meterset=stop,
        ended_normally=text(ds, "RTTreatmentTerminationStatus") == "NORMAL",
        is_continuation=is_continuation,
        stamp=(began or _content_stamp(ds))[:14],
        delivered_meterset=delivered,
    )
    return Record(
        plan_uid=_cited_uid(ds, "ReferencedRTInstanceSequence"),
        deliveries=(delivery,),
        session_uid=text(ds, "TreatmentSessionUID"),
        is_treatment=text(ds, "RTRadiationUsage") in ("", "TREATMENT")
        and text(ds, "TreatmentRecordContentOrigin") != "SIMULATION",
    )


def _interval(start: float, amount: float | None, resumed: bool) -> tuple[float | None, float | None]:
    if amount is None or (resumed and start == 0):
        return None, None
    return start, start + amount


def _control_points(ds: Dataset) -> Sequence[Dataset]:
    return next(filter(None, (items(ds, keyword) for keyword in _CONTROL_POINT_SEQUENCES)), ())


def _cumulative_metersets(ds: Dataset) -> list[float]:
    """A control point leaves out a value that has not changed, so the last one stated is the final one."""
    return _stated(_control_points(ds), "CumulativeMeterset")


def _stated(points: Sequence[Dataset], keyword: str) -> list[float]:
    return [value for point in points if (value := number(point, keyword)) is not None]


def _total(values: Sequence[float | None]) -> float | None:
    return None if not values or None in values else sum(value or 0.0 for value in values)


def _member_uids(ds: Dataset, keyword: str) -> tuple[str, ...]:
    uids = [text(item, "ReferencedSOPInstanceUID") for item in items(ds, keyword)]
    if "" in uids:
        raise InputError(
            f"{text(ds, 'SOPInstanceUID')}: {keyword}[{uids.index('')}] has no Referenced SOP Instance UID, "
            "so the set cannot be known whole; export it again"
        )
    return tuple(dict.fromkeys(uids))


def _cited_uid(ds: Dataset, keyword: str) -> str:
    return next((text(item, "ReferencedSOPInstanceUID") for item in items(ds, keyword)), "")


def _content_stamp(ds: Dataset) -> str:
    return stamp(ds, "ContentDate", "ContentTime") or stamp(
        ds, "InstanceCreationDate", "InstanceCreationTime"
    )
