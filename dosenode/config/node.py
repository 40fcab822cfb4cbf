"""The `[node]` and `[storage]` sections: who the node is, and how it keeps what it receives."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from dosenode.config.fields import AeTitle, ConfigPath, Port, Section, is_loopback


class NodeConfig(Section):
    ae_title: AeTitle = "DOSENODE"
    host: str = "127.0.0.1"
    port: Port = 11112
    data_dir: ConfigPath = Path("dosenode-data")
    database_url: str | None = Field(default=None, repr=False)
    accept_unknown_callers: bool | None = None
    validation: Literal["refuse", "store"] = "refuse"
    on_conflict: Literal["refuse", "replace"] = "refuse"
    extra_sop_classes: dict[str, str] = {}

    @property
    def admits_strangers(self) -> bool:
        if self.accept_unknown_callers is None:
            return is_loopback(self.host)
        return self.accept_unknown_callers


class StorageConfig(Section):
    min_free_mb: int = Field(default=500, ge=0)
    quarantine_mb: int = Field(default=2000, ge=0)
