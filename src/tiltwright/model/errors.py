"""Errors whose message is written for the user. The class is the kind."""

from tiltwright.model.messages import Message, joined


class TiltwrightError(Exception):
    """Something the user can put right. Its arguments are the parts of its message: the cause, then the way out."""

    @property
    def message(self) -> Message:
        return joined(*self.args)

    def __str__(self) -> str:
        return str(self.message)


class InputError(TiltwrightError):
    """A file, an angle list or a setting cannot be used."""


class OutOfMemoryError(TiltwrightError):
    """A file is sound, but there is no room to read it."""


class UnsuitableMethodError(TiltwrightError):
    """The method cannot work on this series. The message names one that can."""

    @property
    def cause(self) -> str:
        return self.args[0]


class Cancelled(Exception):
    """The user stopped the work."""
