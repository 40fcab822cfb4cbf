"""Query and retrieve identifiers (PS3.4 annex C), matched in SQL."""

from dosenode.archive.matching.conditions import QueryError
from dosenode.archive.matching.finding import Matches, find
from dosenode.archive.matching.identifier import Field, Root
from dosenode.archive.matching.retrieving import retrieve

__all__ = ["Field", "Matches", "QueryError", "Root", "find", "retrieve"]
