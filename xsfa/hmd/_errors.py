"""The errors and warnings of reading and fetching mortality data."""

from xsfa.errors import InputError, XsfaWarning


class FileFormatError(InputError):
    """A file is damaged, or is not laid out as a table that can be read."""


class NotATableError(FileFormatError):
    """A file holds none of the statistics that can be read; a search passes over it."""


class UnsupportedTableError(NotATableError):
    """A file holds a table by year that cannot be used; a search passes over it, and warns."""


class DoubtError(InputError):
    """A table does not say what it holds; a search for other items passes over it, and warns."""


class DataWarning(XsfaWarning):
    """Some of the data were left out, or are not what their name says."""


class LoginError(InputError):
    """The credentials are missing or wrong, or the session expired."""


class NotOnServerError(InputError):
    """The server has no such file: the country or the item is unknown to it."""


class DownloadError(OSError):
    """The server could not be reached, or did not send a whole, usable file."""
