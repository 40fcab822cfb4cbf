"""Describes a dose of either generation in the terms of the Enhanced RT Dose module, inventing nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from pydicom import Dataset

from dosenode.iod import codes
from dosenode.iod.attributes import Warn, ignore, listed, name_of
from dosenode.iod.citation import Reference, find
from dosenode.iod.codes import codes_in
from dosenode.iod.dose_module import Algorithm, DoseModule, SessionRecord, Source
from dosenode.iod.dose_module_reader import has_dose_module, read_dose_module
from dosenode.iod.lineage import has_lost_lineage, read_lineage
from dosenode.iod.origin import derived_uid
from dosenode.iod.pixels import has_pixels
from dosenode.iod.summation import GROUP_TYPES, Summation, read_summation
from dosenode.iod.summation_scopes import UndescribedError, scoped
from dosenode.iod.treatment_reader import read_record

_T = TypeVar("_T")


def describe_dose(
    datasets: Dataset | Sequence[Dataset], context: Sequence[Dataset] = (), warn: Warn = ignore
) -> DoseModule:
    """`datasets` are the files of one dose, and `context` holds any plans and records that it cites.

    A first-generation dose whose scope cannot be told is a composite with itself as the only source.
    """
    datasets = listed(datasets)
    ds = datasets[0]
    if has_dose_module(ds):
        return read_dose_module(ds)
    summation = read_summation(ds)
    module = _unscoped(ds, summation, context, warn)
    if module.sources and not has_pixels(ds) and "DerivationCodeSequence" not in ds:
        return _of_tallied_dose(ds, module, context, warn)
    if _is_composite(ds, module, summation, context):
        return replace(module, scope="COMPOSITE")
    try:
        _check_plain(ds, module)
        return _true_to_lineage(ds, scoped(module, summation, context), summation)
    except UndescribedError as reason:
        warn(f"Dose {name_of(ds)} is described as a COMPOSITE of itself, since {reason}.")
    return _composite_of([Reference.to(plane) for plane in datasets], module)


def composite_module(
    terms: Sequence[tuple[Sequence[Dataset], float | None]], context: Sequence[Dataset] = ()
) -> DoseModule:
    """Each term is the files of one dose, and its weight: None where the doses do not add linearly."""
    modules = [describe_dose(datasets, context) for datasets, _ in terms]
    methods = {module.methods for module in modules}
    return DoseModule(
        scope="COMPOSITE",
        data_source=_common((module.data_source for module in modules), "MIXED"),
        dose_type="EFFECTIVE" if any(module.dose_type == "EFFECTIVE" for module in modules) else "PHYSICAL",
        methods=methods.pop() if len(methods) == 1 else _union(module.methods for module in modules),
        method_description="; ".join(_union([m.method_description] for m in modules if m.method_description)),
        detector=_common((module.detector for module in modules), None),
        absorption_models=_union(module.absorption_models for module in modules),
        tissue=_common((module.tissue for module in modules), "OTHER"),
        algorithms=_union(module.algorithms for module in modules),
        accumulation="LINEAR" if all(weight is not None for _, weight in terms) else "OTHER",
        sources=tuple(Source(Reference.to(ds), weight) for datasets, weight in terms for ds in datasets),
        records=_union(module.records for module in modules),
        subtracts=any(module.is_difference for module in modules),
    )


def _unscoped(ds: Dataset, summation: Summation, context: Sequence[Dataset], warn: Warn) -> DoseModule:
    module = read_dose_module(ds)
    if module.dose_type not in ("PHYSICAL", "EFFECTIVE"):
        dose_type = "EFFECTIVE" if module.methods else "PHYSICAL"
        warn(f"Dose {name_of(ds)} has Dose Type {module.dose_type or 'empty'}, which becomes {dose_type}.")
        module = replace(module, dose_type=dose_type, subtracts=module.is_difference)
    records = module.records or tuple(_session(record, context, warn) for record in summation.records)
    return replace(
        module,
        data_source="RECORD" if summation.type == "RECORD" and records else module.data_source or "PLANNED",
        absorption_models=module.absorption_models or ("OTHER",),
        algorithms=module.algorithms or (Algorithm(),),
        records=records if summation.type == "RECORD" or module.data_source == "MIXED" else (),
    )


def _of_tallied_dose(ds: Dataset, module: DoseModule, context: Sequence[Dataset], warn: Warn) -> DoseModule:
    """The sources of a DVH-only object are the dose that it tallied, and not the terms of a sum."""
    cited = [source.reference for source in module.sources]
    tallied = [found for reference in cited if (found := find(reference, context)) and has_pixels(found)]
    if len(tallied) == len(cited):
        return describe_dose(tallied, context, warn)
    warn(f"DVH {name_of(ds)} is described as a COMPOSITE of its dose, which was not given (--with).")
    return _composite_of(cited, module)


def _composite_of(doses: Sequence[Reference], module: DoseModule) -> DoseModule:
    return replace(module, scope="COMPOSITE", accumulation="LINEAR", sources=tuple(map(Source, doses)))


def _session(record: Reference, context: Sequence[Dataset], warn: Warn) -> SessionRecord:
    if (found := find(record, context)) and (session_uid := read_record(found).session_uid):
        return SessionRecord(record, session_uid)
    warn(f"The session of record {record.uid} is not known, so it counts as its own: give it with --with.")
    return SessionRecord(record, derived_uid("session", record.uid))


def _is_composite(ds: Dataset, module: DoseModule, summation: Summation, context: Sequence[Dataset]) -> bool:
    """Whether its cited sources say more truly what it is than its summation type does."""
    derivations = set(codes_in(ds, "DerivationCodeSequence"))
    if not module.sources or codes.COMPOSED_WITH_CURRENT_PLAN in derivations or summation.type == "RECORD":
        return False
    if summation.type in ("MULTI_PLAN", "PLAN_OVERVIEW") or derivations - {codes.COMPOSED_FROM_PRIOR_DOSES}:
        return True
    if all(source.weight is None for source in module.sources):
        return False
    sources = (find(source.reference, context) for source in module.sources)
    plans = set(summation.references())
    of_this_plan = all(source and set(read_summation(source).references()) == plans for source in sources)
    return not of_this_plan or any(source.weight != 1 for source in module.sources)


def _check_plain(ds: Dataset, module: DoseModule) -> None:
    derivations = set(codes_in(ds, "DerivationCodeSequence"))
    if read_dose_module(ds).dose_type == "ERROR":
        raise UndescribedError("it is a difference")
    if has_lost_lineage(ds):
        raise UndescribedError("it is a sum that has lost the record of what it holds")
    if codes.COMPOSED_WITH_CURRENT_PLAN in derivations:
        raise UndescribedError("it adds a dose that may exist in no object to prior ones")
    if codes.COMPOSED_FOR_FRACTIONS_DELIVERED in derivations and module.data_source != "RECORD":
        raise UndescribedError("it is weighted for fractions that it does not state")


def _true_to_lineage(ds: Dataset, module: DoseModule, summation: Summation) -> DoseModule:
    """The plan gave the fractions, which a sum that is merely filed under that plan need not have."""
    lineage, whole_plans = read_lineage(ds), summation.type not in GROUP_TYPES
    counts = [each.fractions for each in ((module.radiation,) if module.radiation else module.radiation_sets)]
    if lineage and not lineage.agrees_with(*counts, whole_plans=whole_plans):
        raise UndescribedError("it was summed from more, less or other dose than its plan's")
    return module


def _common(values: Iterable[_T], otherwise: _T) -> _T:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else otherwise


def _union(groups: Iterable[Iterable[_T]]) -> tuple[_T, ...]:
    return tuple(dict.fromkeys(value for group in groups for value in group))
