"""Decode a text file however an editor or a shell saved it."""

import codecs
import os
from pathlib import Path

from banditpylib_risk.errors import InputError

HEAD_BYTES = 4096
_WINDOWS = "cp1252"


def encoding_of(head: bytes) -> str:
    """Return the Unicode encoding that a file's first bytes point to."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"  # First, since its mark begins like that of UTF-16.
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = head[:HEAD_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def encodings_to_try(head: bytes, fallback: str | None = None) -> list[str]:
    """Return the encodings that a file may have. The first that can decode all of it is right."""
    encoding = encoding_of(head)
    if encoding != "utf-8-sig" or head.startswith(codecs.BOM_UTF8):
        return [encoding]
    # Text in another encoding is hardly ever valid UTF-8, so one fallback can serve several files.
    return ["utf-8", fallback or _WINDOWS]


def read_text(path: str | os.PathLike[str], *, most_bytes: int) -> str:
    """Return a file's text with plain line ends."""
    try:
        if (size := Path(path).stat().st_size) > most_bytes:
            raise InputError(f"{path} has {size:,} bytes; expected at most {most_bytes:,}.")
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode(_WINDOWS, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
