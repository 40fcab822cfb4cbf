"""dicompyler-core, in an environment of its own: it needs pydicom 2."""

import subprocess
import venv
from pathlib import Path

from benchmarks.measure import CACHE

_PACKAGES = ("dicompyler-core==0.5.6", "pydicom==2.4.4", "numpy<2", "scipy")


def python() -> Path:
    """The interpreter that has it. The first call installs it under benchmarks/.cache."""
    folder = CACHE / "dicompyler"
    interpreter, installed = folder / "bin" / "python", folder / "installed"
    if not installed.exists():
        venv.create(folder, clear=True, with_pip=True)
        subprocess.run([interpreter, "-m", "pip", "install", "--quiet", *_PACKAGES], check=True)
        installed.touch()
    return interpreter
