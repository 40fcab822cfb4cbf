"""A dose made from other doses, and the object that holds it in either form."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydicom import Dataset

from dosenode.compute.sum_effect import Effect
from dosenode.compute.sum_terms import Term
from dosenode.dose.grid import DoseGrid
from dosenode.dose.layout import cover, is_regular_axial, reach_of
from dosenode.errors import RefusedError
from dosenode.iod import codes
from dosenode.iod.attributes import Warn, ignore
from dosenode.iod.classes import Form
from dosenode.iod.codes import Code
from dosenode.iod.dose_module import DoseModule
from dosenode.iod.flattening import fit_first_generation
from dosenode.iod.header import Header
from dosenode.iod.image_writer import dose_image_object
from dosenode.iod.lineage import Lineage, Trait
from dosenode.iod.origin import Origin
from dosenode.iod.rt_dose_writer import rt_dose_object
from dosenode.iod.summation import PlanPart, Summation
from dosenode.iod.summation_choice import OF_SEVERAL_PLANS, composite_summation, of_one_fraction


@dataclass(frozen=True, eq=False)
class Composite:
    grid: DoseGrid  # NaN where no source reaches
    unit: Code
    module: DoseModule
    lineage: Lineage
    terms: tuple[Term, ...]  # the first is the primary dose's
    cited: tuple[Dataset, ...]  # the headers of everything that went into it
    title: str  # what it is, in a few words
    notes: tuple[str, ...] = ()  # what a reader of the object must know; written into it
    warnings: tuple[str, ...] = ()
    effect: Effect | None = None
    is_from_records: bool = False
    repeats_a_plan: bool = False

    @property
    def label(self) -> str:
        return f"DOSENODE {self.title}, not for treatment"

    @property
    def is_altered(self) -> bool:
        """Whether it is anything but the plain sum of plans as they were written."""
        is_whole = all(term.is_whole_course for term in self.terms)
        is_other = self.module.data_source != "PLANNED" or self.module.is_difference
        return not is_whole or self.effect is not None or is_other

    @property
    def misleads_as_first_generation(self) -> bool:
        """Whether a planning system would take that form for a plan's own dose, although it is not."""
        try:
            summation = summation_of_composite(self)
        except RefusedError:
            return False
        holds_more = self.repeats_a_plan or len(self.lineage.plan_uids) != 1
        return summation.type not in OF_SEVERAL_PLANS and (self.is_altered or holds_more)


def composite_object(
    composite: Composite, form: Form, origin: Origin, *, as_plan: bool = False, warn: Warn = ignore
) -> Dataset:
    """`as_plan` is for a planning system that attaches dose to only one plan, and implies the first form."""
    like = composite.terms[0].source.datasets[0]
    label = "DOSENODE SUM of plans filed under one, not for treatment" if as_plan else composite.label
    header = Header(
        like, origin, label, cited=composite.cited, notes=" ".join(composite.notes), lineage=composite.lineage
    )
    if form is Form.SECOND and not as_plan:
        return dose_image_object(header, composite.grid, composite.module, unit=composite.unit)
    summation = _as_plan(composite) if as_plan else summation_of_composite(composite)
    return rt_dose_object(
        header,
        fit_first_generation(_regular(composite.grid, warn), warn),
        composite.module,
        summation,
        unit=composite.unit,
        derivations=_derivations(composite),
    )


def summation_of_composite(composite: Composite) -> Summation:
    """What the first form says it is the dose of. RefusedError where that form has no true word for it."""
    sources = [term.source for term in composite.terms]
    if composite.is_from_records or all(source.is_delivered for source in sources):
        records = tuple(dict.fromkeys(record.reference for record in composite.module.records))
        if records:
            return Summation("RECORD", records=records)
    if any(source.is_segment for source in sources):
        raise RefusedError("RT Dose has no summation type for a sum of parts of beams. Use --form second.")
    summation = composite_summation([ds for source in sources for ds in source.datasets], composite.cited)
    if Trait.SESSION not in composite.lineage.traits:
        return summation
    return of_one_fraction(summation, {part.group for source in sources for part in source.parts})


def _as_plan(composite: Composite) -> Summation:
    if composite.is_altered or composite.module.dose_type != "PHYSICAL":
        raise RefusedError(
            "Only an unweighted physical sum can be filed under one plan: a planning system would take "
            "this one for dose that it could deliver."
        )
    primary = composite_summation(composite.terms[0].source.datasets, composite.cited)
    if not primary.plans:
        raise RefusedError("The first dose cites no RT Plan that the sum could be filed under.")
    return Summation("PLAN", (PlanPart(primary.plans[0].reference),))


def _derivations(composite: Composite) -> Sequence[Code]:
    """Those that the writer cannot tell from the module."""
    by_fractions = composite.is_from_records or any(
        term.is_partly_delivered
        or codes.COMPOSED_FOR_FRACTIONS_DELIVERED.value in term.source.facts.derivation_codes
        for term in composite.terms
    )
    applies = {
        codes.COMPOSED_WITH_RADIOBIOLOGY: composite.effect is not None,
        codes.COMPOSED_FOR_FRACTIONS_DELIVERED: by_fractions,
    }
    return [code for code, is_true in applies.items() if is_true]


def _regular(grid: DoseGrid, warn: Warn) -> DoseGrid:
    """IHE-RO wants a composite on a regular axial grid. A lone plane has no thickness to resample."""
    if is_regular_axial(grid) or len(grid.values) == 1:
        return grid
    from dosenode.dose.resample import resampled

    warn("The doses' own grid is not regular and axial, so the first-generation sum lies on one that is.")
    return resampled(grid, cover([reach_of(grid)]).grid)
