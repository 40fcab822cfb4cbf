"""The error tree. Each message is for a user, and says what is wrong, where, and how to mend it."""


class DosenodeError(Exception):
    """A failure that the user can understand from its message alone."""


class ConfigError(DosenodeError):
    """The configuration, or the way a command was called, is wrong."""


class InputError(DosenodeError):
    """An object or a file cannot be read as what it claims to be."""


class RefusedError(DosenodeError):
    """The input is readable, but the work asked for would give a wrong or doubtful result."""


class NotFoundError(DosenodeError):
    """The node has nothing by that identifier."""


class UnavailableError(DosenodeError):
    """The disk, the database or a peer failed. The same request may succeed later."""
