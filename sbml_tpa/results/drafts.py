"""The hidden file that a save fills before it takes the place of its target."""

import os
import signal
import stat
import sys
import threading
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any


@contextmanager
def draft_of(target: Path) -> Iterator[IO[bytes]]:
    """A new file that becomes `target` at the end, and is removed on an error or on SIGTERM.

    If the process ends without warning, the next draft of the same target removes it.
    """
    prefix = f".{zlib.crc32(os.fsencode(target.name)):08x}-"
    for old in target.parent.glob(f"{prefix}{'[0-9a-f]' * 32}.part"):
        with suppress(OSError):
            _remove_if_abandoned(old)
    draft = target.with_name(f"{prefix}{uuid.uuid4().hex}.part")
    with _removed_on_sigterm(draft):
        try:
            with open(draft, "xb") as file:
                _lock(file)
                yield file
                file.flush()
                os.fsync(file.fileno())
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                # Closing frees the lock, so it comes last, except where it has to come first.
                if sys.platform == "win32":
                    file.close()
                os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def _remove_if_abandoned(draft: Path) -> None:
    status = draft.lstat()
    # An empty one may be so new that its writer has yet to lock it.
    if stat.S_ISREG(status.st_mode) and (status.st_size or status.st_mtime < time.time() - 60):
        with open(draft, "r+b") as file:
            abandoned = _lock(file)
        if abandoned:
            draft.unlink()


def _lock(file: IO[bytes]) -> bool:
    """Mark a draft as in use until it is closed. False if it is in use, or there are no locks."""
    if sys.platform == "win32":
        return True  # there an open file cannot be removed
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


@contextmanager
def _removed_on_sigterm(draft: Path) -> Iterator[None]:
    """By default SIGTERM ends the process with no clean-up. A user's own handler is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    # The first process of a container ignores it by default.
    if not is_main or os.getpid() == 1 or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return

    def terminate(number: int, _frame: Any) -> None:
        with suppress(OSError):
            draft.unlink()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
