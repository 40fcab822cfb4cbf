"""Reads the file and the environment, and words what is wrong with them."""

import codecs
import difflib
import os
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dosenode.config.root import Config
from dosenode.errors import ConfigError

_PREFIX = "DOSENODE_"


def load_config(path: Path | None = None, environment: Mapping[str, str] = os.environ) -> Config:
    """The defaults, overridden by the file at `path`, overridden by `DOSENODE_<SECTION>__<KEY>`."""
    values = _read_toml(path) if path else {}
    _apply_environment(values, environment)
    folder = path.absolute().parent if path else Path.cwd()
    try:
        # An absent section is validated too, so that its default paths lie beside the file.
        sections: dict[str, Any] = {name: {} for name in Config.model_fields}
        return Config.model_validate(sections | values, context={"folder": folder})
    except ValidationError as error:
        problems = "\n".join(f"  {_explain(problem)}" for problem in error.errors())
        raise ConfigError(f"{path or 'The configuration'} cannot be used:\n{problems}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads("\n".join(raw.decode("utf-16" if is_utf16 else "utf-8-sig").splitlines()))
    except OSError as error:
        raise ConfigError(f"Cannot read the configuration {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not Unicode text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = (
            " Write a Windows path in 'single quotes'." if "\\" in str(error) or "hex" in str(error) else ""
        )
        raise ConfigError(f"{path} is not valid TOML: {error}.{hint}") from None


def _apply_environment(values: dict[str, Any], environment: Mapping[str, str]) -> None:
    for name, text in environment.items():
        if not name.startswith(_PREFIX) or "__" not in name:
            continue
        *tables, key = name.removeprefix(_PREFIX).split("__")
        table = values
        for part in tables:
            table = table.setdefault(_spelt_as_in(table, part), {})
            if not isinstance(table, dict):
                raise ConfigError(f"{name} sets a key inside {part.lower()}, which is not a table.")
        table[_spelt_as_in(table, key)] = _environment_value(text)


def _spelt_as_in(table: Mapping[str, Any], name: str) -> str:
    """Environment names are upper case, while a peer's name in the file may be of any case."""
    return next((key for key in table if key.lower() == name.lower()), name.lower())


def _environment_value(text: str) -> Any:
    """A list or a table is written as in TOML. Anything else stays text, for the field to convert."""
    if not text.startswith(("[", "{")):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _explain(problem: ErrorDetails) -> str:
    location = [str(part) for part in problem["loc"]]
    key = ".".join(location)
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key. The nearest valid one is {_nearest_key(location)}."
    if problem["type"] == "missing":
        return f"{key}: this key is required."
    reason = problem["msg"].removeprefix("Value error, ")
    if isinstance(problem["input"], dict):
        return f"{key}: {reason}." if key else f"{reason}."
    is_secret = any(word in key for word in ("password", "database_url"))
    return f"{key}: {reason}." if is_secret else f"{key}: {reason}; found {problem['input']!r}."


def _nearest_key(location: Sequence[str]) -> str:
    """The same key in the section where it belongs, else the closest spelling in this table."""
    *tables, unknown = location
    here = _keys_at(tables)
    if not (close := difflib.get_close_matches(unknown.lower(), here, n=1, cutoff=0.75)):
        for section in Config.model_fields:
            if unknown in _keys_at([section]):
                return f"{section}.{unknown}"
        close = difflib.get_close_matches(unknown.lower(), here, n=1, cutoff=0)
    return ".".join([*tables, *close])


def _keys_at(tables: Sequence[str]) -> list[str]:
    shape: Any = Config
    for name in tables:
        if _is_section(shape):
            shape = shape.model_fields[name].annotation
        else:  # a table of named entries, such as [peers.NAME], or a list of tables
            shape = next(filter(_is_section, typing.get_args(shape)), None)
    return list(shape.model_fields) if _is_section(shape) else []


def _is_section(shape: Any) -> bool:
    return isinstance(shape, type) and issubclass(shape, BaseModel)
