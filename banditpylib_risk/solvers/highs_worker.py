"""The program that `highs` runs: it answers pickled questions, one at a time.

It imports nothing of this package, so that it starts quickly. Its arguments are the import path.
"""

import math
import os
import pickle
import sys
import threading
import time
from typing import Any

OUT_OF_TIME = 75  # The exit code.
_GRACE_SECONDS = 1.0


def _answer(options: dict[str, Any], model: tuple[Any, ...]) -> tuple[str, Any, Any]:
    import highspy

    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    if highs.passModel(*model) == highspy.HighsStatus.kError:
        return "kModelError", None, None
    highs.run()
    found = highs.getSolution()
    return highs.getModelStatus().name, found.value_valid and found.col_value, found.row_dual


def _watch(parent: int, deadline: list[float]) -> None:
    """End the process with its parent, or where HiGHS overruns."""
    while os.getppid() == parent and time.monotonic() < deadline[0]:
        time.sleep(0.2)
    os._exit(OUT_OF_TIME)


def _serve() -> None:
    answers, deadline = os.fdopen(os.dup(1), "wb"), [math.inf]
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    threading.Thread(target=_watch, args=(os.getppid(), deadline), daemon=True).start()
    sys.path[:] = sys.argv[1:]
    import highspy  # noqa: F401  Before the first deadline starts.

    while True:
        options, model = pickle.load(sys.stdin.buffer)
        deadline[0] = time.monotonic() + options["time_limit"] + _GRACE_SECONDS
        answer = _answer(options, model)
        deadline[0] = math.inf
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
