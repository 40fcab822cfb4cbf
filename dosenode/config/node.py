"""The `[node]` and `[storage]` sections: who the node is, and how it keeps what it receives."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from dosenode.config.fields import AeTitle, ConfigPath, Port, Section, is_loopback

KindName = Literal[
    "dose-image", "dose-histogram", "dose-samples", "rt-dose", "structure-set", "segmentation",
    "surface-segmentation", "segment-annotation", "plan", "radiation-set", "radiation", "record",
    "radiation-record", "record-set", "registration", "image", "other",
]  # fmt: skip


def _checked_uid(text: str) -> str:
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)+", uid := text.strip()) or len(uid) > 64:
        raise ValueError('a UID is up to 64 digits and dots, written in quotes: "1.2.3" = "dose-image"')
    return uid


class NodeConfig(Section):
    ae_title: AeTitle = "DOSENODE"
    host: str = "127.0.0.1"
    port: Port = 11112
    data_dir: ConfigPath = Path("dosenode-data")
    database_url: str | None = Field(default=None, repr=False)
    accept_unknown_callers: bool | None = None
    validation: Literal["refuse", "store"] = "refuse"
    on_conflict: Literal["refuse", "replace"] = "refuse"
    extra_sop_classes: dict[Annotated[str, AfterValidator(_checked_uid)], KindName] = {}

    @property
    def admits_strangers(self) -> bool:
        if self.accept_unknown_callers is None:
            return is_loopback(self.host)
        return self.accept_unknown_callers


class StorageConfig(Section):
    min_free_mb: int = Field(default=500, ge=0)
    quarantine_mb: int = Field(default=2000, ge=0)
    retention_days: int | None = Field(default=None, ge=1)  # none: keep everything
