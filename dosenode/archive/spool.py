"""An object on its way in. It is written once, behind our header, and hashed as it goes."""

import hashlib
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Self

from dosenode.archive.header import Header
from dosenode.archive.storage import disk_failures, outage, private


class Spool:
    def __init__(self, folder: Path, header: Header) -> None:
        self.header = header
        self.path = folder / f"{secrets.token_hex(8)}.spool"
        self.size = 0
        self._hash = hashlib.sha256()
        with disk_failures():
            self._file = open(self.path, "xb", opener=private)  # noqa: SIM115 (closed by finish or discard)
        self.write(header.encode())

    def write(self, data: bytes | bytearray | memoryview) -> None:
        """Adds the next bytes of the data set."""
        try:
            self.size += self._file.write(data)
        except OSError as error:
            self.discard()
            raise outage(error) from error
        self._hash.update(data)

    def finish(self) -> str:
        """Ends the writing, and returns the file's digest."""
        with disk_failures():
            self._file.close()
        return self._hash.hexdigest()

    def discard(self) -> None:
        """Never fails, and leaves alone any lasting name that the file has been given."""
        with suppress(OSError):
            self._file.close()
        with suppress(OSError):
            self.path.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()
