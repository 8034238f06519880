"""Append trials to a result file, so that a crash loses none that had finished."""

import contextlib
import math
import os
import shutil
import stat
import time
from itertools import count
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.records.framing import Scan, frame
from banditpylib_risk.records.locks import Busy, locked

# Forked workers share the lock, and take a moment to die after their parent is killed.
_LOCK_WAIT_SECONDS = 1.0
# A written trial survives a killed process. Only a power cut needs the slower sync.
_SYNC_EVERY_SECONDS = 1.0


class HeldTrial(NamedTuple):
    """Which trial a record is. BanditPyLib's have format version 0 and only the two names."""

    bandit: str
    learner: str
    trial: int
    seed: int
    criterion: str
    instance_digest: str
    format_version: int


class TrialWriter(contextlib.AbstractContextManager):
    """The only writer of a result file, for the length of a `with` block.

    Opening makes a missing folder, and raises InputError for a file that cannot be written,
    is being written, or is of another kind. An unfinished last trial is dropped with a
    warning. Any other damage moves to a file of its own, as whole trials may follow it.

    Args:
      path: the result file.
      known_kind: the file is known to be a result file, however little of it is left.

    Attributes:
      held: the trials that the file held when it was opened, in its order.
    """

    def __init__(self, path: str | os.PathLike[str], *, known_kind: bool = False) -> None:
        self.path = Path(path)
        self.held: list[HeldTrial] = []
        self._next_sync = -math.inf
        with contextlib.ExitStack() as stack:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._file = stack.enter_context(open(self.path, "ab", buffering=0))
                # BanditPyLib's users may send results to the null device.
                self._on_disk = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
                if self._on_disk:
                    self._lock(stack)
                    self._read_and_repair(known_kind)
            except OSError as error:
                raise InputError(
                    f"Cannot write {self.path}: {error.strerror}. Choose another place."
                ) from None
            self._opened = stack.pop_all()

    def append(self, record: bytes) -> None:
        """Put one serialised trial on disk, whole or not at all."""
        size = os.fstat(self._file.fileno()).st_size
        try:
            rest = memoryview(frame(record))
            while rest:
                rest = rest[self._file.write(rest) :]
            if self._on_disk and time.monotonic() >= self._next_sync:
                os.fsync(self._file.fileno())
                self._next_sync = time.monotonic() + _SYNC_EVERY_SECONDS
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(size)
            raise RunError(f"Cannot write to {self.path}: {error.strerror}.") from None

    def __exit__(self, *exception: object) -> None:
        self._opened.close()

    def _lock(self, stack: contextlib.ExitStack) -> None:
        try:
            stack.enter_context(locked(self.path, timeout=_LOCK_WAIT_SECONDS, tidy=True))
        except Busy as busy:
            raise InputError(
                f"Another run is writing {self.path}. Wait for it, or choose another place. {busy}"
            ) from None
        except RunError:  # Some network file systems have no locks.
            pass

    def _read_and_repair(self, known_kind: bool) -> None:
        with open(self.path, "rb") as file:
            scan = Scan(file, self.path)
            self.held = [HeldTrial(*attrgetter(*HeldTrial._fields)(trial)) for trial in scan]
            if scan.fault is None:
                return
            if not known_kind:
                scan.refuse_other_kinds()
            outcome = "The unfinished trial was dropped."
            if not scan.cut_off:
                names = (Path(f"{self.path}.damaged-{number}") for number in count(1))
                aside = next(name for name in names if not name.exists())
                file.seek(scan.end)
                with open(aside, "xb") as copy:
                    shutil.copyfileobj(file, copy)
                    copy.flush()
                    os.fsync(copy.fileno())
                outcome = f"The rest was moved to {aside}."
        self._file.truncate(scan.end)
        warn(f"{scan.fault}. {outcome}")
