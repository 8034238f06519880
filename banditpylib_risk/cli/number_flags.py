"""Flags for numbers that people write as 1000000, 1_000_000, 1,000,000 or 1e6."""

import contextlib
import re

from absl import flags


class NumberParser(flags.ArgumentParser):
    """Only reads the number. The library checks its range, with the same words as in Python."""

    def parse(self, argument: str | float) -> float:
        text = str(argument).strip()
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
            text = text.replace(",", "")
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(text)
        raise ValueError("expected a whole number, such as 1000 or 1e6")
