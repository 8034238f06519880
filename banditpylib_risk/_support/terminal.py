"""Users' text as it may safely reach a terminal."""

import re

# Control characters, the marks that turn the direction of writing, line and paragraph
# separators, and the halves of characters that stand for undecodable bytes.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def printable(text: str, *, keep_lines: bool = False) -> str:
    """Return `text` with control characters and direction marks as escapes, such as \\x1b.

    Every script's letters, spaces and joiners stay. With `keep_lines`, so do line feeds.
    """
    if keep_lines:
        return "\n".join(map(printable, text.split("\n")))
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)
