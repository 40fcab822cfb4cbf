"""The `[jobs]` and `[log]` sections."""

from dosenode.config.fields import Section


class JobsConfig(Section):
    pass


class LogConfig(Section):
    pass
