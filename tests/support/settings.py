"""The keys of the configuration, read from its models."""

import typing

from pydantic import BaseModel


def keys_of(shape):
    if isinstance(shape, type) and issubclass(shape, BaseModel):
        return {
            key for name, field in shape.model_fields.items() for key in (name, *keys_of(field.annotation))
        }
    return {key for part in typing.get_args(shape) for key in keys_of(part)}
