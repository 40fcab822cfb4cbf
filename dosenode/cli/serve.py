"""`dosenode serve` and `dosenode worker`."""

from dosenode.cli.options import ConfigOption
from dosenode.config import load_config


def serve(config: ConfigOption = None) -> None:
    """Run the node: its DICOM services, its jobs and its web console."""
    settings = load_config(config)
    from dosenode.daemon import run_until_stopped

    run_until_stopped(settings, services=True)


def worker(config: ConfigOption = None) -> None:
    """Run jobs alone, beside nodes that share the database and the data folder."""
    settings = load_config(config)
    from dosenode.daemon import run_until_stopped

    run_until_stopped(settings, services=False)
