"""The `[composite]` section: the titles that ask for a sum, and when a patient counts as quiet."""

from pydantic import Field, PositiveFloat

from dosenode.config.fields import AeTitle, Section


class SumTitleConfig(Section):
    """What a sum sent to one title is converted to. With neither key it is a plain sum."""

    eqd2: PositiveFloat | None = None
    bed: PositiveFloat | None = None
    alpha_beta_by_structure: dict[str, PositiveFloat] = {}


class CompositeConfig(Section):
    sum_ae_title: AeTitle = "DOSESUM"
    settle_seconds: float = Field(default=30, ge=0)
    titles: dict[AeTitle, SumTitleConfig] = {}

    @property
    def sum_titles(self) -> dict[str, SumTitleConfig]:
        return {self.sum_ae_title: SumTitleConfig(), **self.titles}
