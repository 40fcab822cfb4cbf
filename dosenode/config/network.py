"""The `[peers.*]`, `[tls]` and `[limits]` sections."""

from typing import Literal

from dosenode.config.fields import AeTitle, Port, Section

ResultKindName = Literal["histogram", "plan-dose", "delivered-dose", "sum"]


class PeerConfig(Section):
    ae_title: AeTitle
    host: str = "127.0.0.1"
    port: Port = 104
    results: Literal["own", "all", "none"] = "own"
    kinds: tuple[ResultKindName, ...] = ("histogram", "plan-dose", "sum")
    form: Literal["auto", "first", "second"] = "auto"
    fetch_missing: bool = False
    sum_as_plan: bool = False


class TlsConfig(Section):
    pass


class LimitsConfig(Section):
    pass
