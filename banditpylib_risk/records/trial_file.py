"""The binary result file: a run of Trial messages, each after its length as a varint."""

import contextlib
import math
import mmap
import os
import shutil
import stat
import time
from collections.abc import Iterator
from itertools import count
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

from google.protobuf.message import DecodeError

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.files import Busy, locked
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError, RunError

FORMAT_VERSION = 1

_MAX_VARINT_BYTES = 10
_MAX_RECORD_BYTES = 2**31 - 1  # Protobuf's own limit.
_PEEK_BYTES = 4096
_VARINT, _FIXED64, _SIZED, _FIXED32 = 0, 1, 2, 5
_RESULTS_FIELD = 3
_FIRST_OWN_FIELD = 100
# Forked workers share the lock, and take a moment to die after their parent is killed.
_LOCK_WAIT_SECONDS = 1.0
# A written trial survives a killed process. Only a power cut needs the slower sync.
_SYNC_EVERY_SECONDS = 1.0


def frame(record: bytes) -> bytes:
    """Return a serialised trial after its length."""
    prefix, rest = bytearray(), len(record)
    while rest >= 0x80:
        prefix.append(rest & 0x7F | 0x80)
        rest >>= 7
    prefix.append(rest)
    return bytes(prefix) + record


class Scan:
    """One pass over the whole trials at the start of an open file.

    Afterwards, `end` is the byte after the last whole trial. Where more follows, `cut_off`
    tells the start of one unfinished trial from any other damage.
    """

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path = file, path
        self.size = os.fstat(file.fileno()).st_size
        self.end = 0
        self.cut_off = False

    def __iter__(self) -> Iterator[Trial]:
        while self.end < self.size and (trial := self._next()) is not None:
            if trial.format_version > FORMAT_VERSION:
                raise InputError(
                    f"{self._path} has format version {trial.format_version}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade banditpylib_risk."
                )
            yield trial

    @property
    def fault(self) -> str | None:
        """What stopped the pass before the end of the file, if anything did."""
        if self.end == self.size:
            return None
        state = "is cut off inside a trial" if self.cut_off else "is damaged"
        return f"{self._path} {state}: reading stopped at byte {self.end} of {self.size}"

    def refuse_other_kinds(self) -> None:
        """Raise unless the finished pass found a trial, the start of one, or an empty file."""
        if self.end == 0 < self.size:
            self._file.seek(0)
            if not self.cut_off or _is_plain_text(self._file.read(_PEEK_BYTES)):
                raise InputError(
                    f"{self._path} is not a file of trials, or is damaged from byte 0; expected "
                    "results written by banditpylib_risk, BanditPyLib or the paper's authors."
                )

    def _next(self) -> Trial | None:
        self._file.seek(self.end)
        head = self._file.read(_PEEK_BYTES)
        try:
            length, start = _varint(head, 0)
            # A wrong length must not decide how much memory we take, so look before reading.
            if length > _MAX_RECORD_BYTES or not _starts_a_trial(head[start:][:length], length):
                return None
            if self.end + start + length > self.size:
                with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                    self.cut_off = _starts_a_trial(content, length, self.end + start)
                return None
            self._file.seek(self.end + start)
            if (trial := Trial.FromString(self._file.read(length))).results:
                self.end += start + length
                return trial
        except (IndexError, ValueError, DecodeError) as error:
            self.cut_off = isinstance(error, IndexError)  # Inside the length itself.
        return None


def _varint(data: bytes | mmap.mmap, start: int) -> tuple[int, int]:
    """Return a number and the place after it. Raise IndexError where the data ends first."""
    number = 0
    for index in range(_MAX_VARINT_BYTES):
        byte = data[start + index]
        number |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return number, start + index + 1
    raise ValueError("too long for a varint")


def _starts_a_trial(data: bytes | mmap.mmap, length: int, start: int = 0) -> bool:
    """Whether `data`, from `start`, could be the beginning of a Trial of `length` bytes."""
    place, previous = start, 0
    try:
        while place < len(data):
            tag, place = _varint(data, place)
            field, wire_type = tag >> 3, tag & 7
            if field >= _FIRST_OWN_FIELD:
                expected = previous >= _RESULTS_FIELD
            else:
                rising = previous < field or previous == field == _RESULTS_FIELD
                expected = rising and field <= _RESULTS_FIELD and wire_type == _SIZED
            if not expected or wire_type not in (_VARINT, _FIXED64, _SIZED, _FIXED32):
                return False
            if wire_type in (_VARINT, _SIZED):
                number, place = _varint(data, place)
                place += number if wire_type == _SIZED else 0
            else:
                place += 8 if wire_type == _FIXED64 else 4
            previous = field
    except IndexError:
        pass
    except ValueError:
        return False
    return length > 0 and place - start <= length


def _is_plain_text(data: bytes) -> bool:
    # A few characters of text, such as "{\n  }", can also be read as the start of a trial.
    try:
        return "".join(data.decode().split()).isprintable()
    except UnicodeDecodeError:
        return False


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
    """The only writer of a result file, for a `with` block. A crash loses no finished trial.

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
