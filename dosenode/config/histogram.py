"""The `[histogram]` section."""

from typing import Literal

from dosenode.config.fields import Section


class HistogramConfig(Section):
    end_caps: Literal["half", "none"] = "half"
