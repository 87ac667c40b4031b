"""Errors whose message is written for the user."""


class TiltwrightError(Exception):
    """Something the user can put right. The message names the cause and the way out."""


class InputError(TiltwrightError):
    """A file, an angle list or a setting cannot be used."""


class UnsuitableMethodError(TiltwrightError):
    """The method cannot work on this series. The message names one that can."""


class Cancelled(Exception):
    """The user stopped the work."""
