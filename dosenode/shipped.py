"""Finds the folders that ship beside the code: inside the wheel, or at the top of a checkout."""

from pathlib import Path
from typing import Literal


def shipped_folder(name: Literal["migrations", "config"]) -> Path:
    package = Path(__file__).parent
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name
