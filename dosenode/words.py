"""Wording that the messages of every layer share."""


def counted(number: int, noun: str) -> str:
    """Such as `1 fraction` or `1,200 files`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
