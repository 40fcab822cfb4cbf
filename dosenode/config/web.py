"""The `[web]` section."""

from dosenode.config.fields import Port, Section


class WebConfig(Section):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: Port = 8112
