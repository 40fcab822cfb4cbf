"""Lets `python -m dosenode` stand in for the `dosenode` command."""

from dosenode.cli.app import main

if __name__ == "__main__":
    main()
