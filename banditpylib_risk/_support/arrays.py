"""Arrays that are handed to users."""

from banditpylib_risk._support.checks import Floats


def read_only(array: Floats) -> Floats:
    """A copy that refuses an edit, which would otherwise be lost without a word."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy
