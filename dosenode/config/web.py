"""The `[web]` section."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from dosenode.config.fields import Port, Section, is_loopback
from dosenode.config.passwords import checked_hash, checked_user


def _checked_name(text: str) -> str:
    name = text.strip().lower().removesuffix(".")
    if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name):
        raise ValueError("expected a host name alone, such as dose.example.org, with no port or scheme")
    return name


class WebConfig(Section):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: Port = 8112
    allowed_hosts: tuple[Annotated[str, AfterValidator(_checked_name)], ...] = ()  # names in its address
    passwords: dict[
        Annotated[str, AfterValidator(checked_user)], Annotated[str, AfterValidator(checked_hash)]
    ] = Field(default={}, repr=False)
    https: bool = False  # with the certificate and the key of [tls]

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        beyond = [name for name in (self.host, *self.allowed_hosts) if not is_loopback(name)]
        if self.enabled and beyond and not self.passwords:
            raise ValueError(
                f"the console shows patients' data, so at {beyond[0] or 'every address'} it needs a login; "
                "run `dosenode password NAME`, and add what it prints to the configuration"
            )
        return self
