"""The `[jobs]` and `[log]` sections."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from dosenode.config.fields import Section


class JobsConfig(Section):
    processes: int = Field(default=2, ge=0, le=256)
    time_limit_seconds: PositiveFloat = 900
    memory_limit_mb: PositiveInt = 8000
    attempts: PositiveInt = 3
    first_retry_seconds: PositiveFloat = 2
    longest_retry_seconds: PositiveFloat = 600
    fetch_attempts: PositiveInt = 12
    takeover_seconds: float = Field(default=30, ge=1)
    stop_seconds: float = Field(default=20, ge=1)

    def retry_delay_s(self, failures: int) -> float:
        """How long to wait after that many failures in a row: it doubles, up to the longest wait."""
        doublings = min(max(failures - 1, 0), 40)
        return min(self.first_retry_seconds * 2.0**doublings, self.longest_retry_seconds)


class LogConfig(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "text", "json"] = "auto"
