"""The options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class ReportFormat(StrEnum):
    TABLE = "table"
    JSON = "json"


ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", envvar="DOSENODE_CONFIG", help="The node's TOML file."),
]
FormatOption = Annotated[ReportFormat, typer.Option("--format", help="How to print the report.")]
