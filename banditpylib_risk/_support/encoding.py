"""Decode a text file however an editor or a shell saved it."""

import json
import os
from pathlib import Path

from banditpylib_risk.errors import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def encoding_of(sample: bytes) -> str:
    """Return the encoding of some bytes: one of Unicode's, or Windows-1252."""
    import chardet  # It takes a tenth of a second.

    found = chardet.detect(
        sample, max_bytes=len(sample) + 1, include_encodings=_ENCODINGS, compat_names=False
    )
    # It names none for unmarked UTF-16 that is mostly digits, which shows at a line's end.
    return found["encoding"] or json.detect_encoding(sample[sample.find(b"\n") & ~1 :])


def read_text(path: str | os.PathLike[str], *, most_bytes: int) -> str:
    """Return a file's text with plain line ends."""
    try:
        if (size := Path(path).stat().st_size) > most_bytes:
            raise InputError(f"{path} has {size:,} bytes; expected at most {most_bytes:,}.")
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    text = data.decode(encoding_of(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
