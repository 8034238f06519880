"""Flags for numbers that people write as 1000000, 1_000_000, 1,000,000 or 1e6."""

import re

from absl import flags


class NumberParser(flags.ArgumentParser):
    """Only reads the number. The library checks its range, with the same words as in Python."""

    def parse(self, argument: str | float) -> float:
        if not isinstance(argument, str):
            return argument
        text = argument.strip()
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
            text = text.replace(",", "")
        try:
            return int(text)
        except ValueError:
            pass
        try:
            return float(text)
        except ValueError:
            raise ValueError("expected a whole number, such as 1000 or 1e6") from None


def define_count(
    flag_values: flags.FlagValues,
    name: str,
    default: int | None,
    help: str,
    module_name: str | None = None,
) -> None:
    """Add a flag for a whole number. Its value may be a float, such as 1e6 or inf."""
    serializer = flags.ArgumentSerializer()
    flags.DEFINE(NumberParser(), name, default, help, flag_values, serializer, module_name)


def is_numeric(flag: flags.Flag) -> bool:
    """Whether a flag takes one number."""
    return isinstance(flag.parser, NumberParser | flags.FloatParser | flags.IntegerParser)
