"""Opens a node for a command that somebody is answerable for."""

import getpass
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dosenode.automation.answers import Operator


@contextmanager
def acting_on(config_path: Path | None) -> Iterator["Operator"]:
    from dosenode.automation.answers import Operator
    from dosenode.automation.queue import open_node
    from dosenode.config import load_config

    with open_node(load_config(config_path)) as (archive, queue):
        yield Operator(archive, queue, user_name())


def user_name() -> str:
    """The person behind `sudo`, since commands are run as the node's own user."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"uid {os.getuid()}"
