"""How much more memory this process may take."""

import os
import sys
from pathlib import Path

from sbml_tpa.errors import ConvergenceError

SMALLER_PROBLEM = "loosen tol, narrow the ranges or the bounds, or vary fewer parameters"
# Estimates of memory leave out temporaries, so only this share of what is free is granted.
_GRANTED_SHARE = 0.8
# Asking how much memory is free takes longer than filling this much.
_SMALL_BYTES = 2**22
# Where the system will not say, assume a small laptop.
_FALLBACK_BYTES = 8 << 30
# The limit and the account of a container, in the two versions of Linux's control groups.
_CONTROL_GROUPS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    (
        "/sys/fs/cgroup/memory/memory.limit_in_bytes",
        "/sys/fs/cgroup/memory/memory.stat",
        "total_rss",
    ),
)


def require_memory(n_bytes: float, what: str) -> None:
    """Raise ConvergenceError if `what`, which needs `n_bytes`, would not fit in memory."""
    if n_bytes > _SMALL_BYTES and n_bytes > _GRANTED_SHARE * (free := available_memory()):
        raise ConvergenceError(
            f"There is not enough memory for {what}: it needs {n_bytes / 2**30:.3g} GiB, "
            f"and {free / 2**30:.3g} GiB are free. To make it smaller, {SMALLER_PROBLEM}."
        )


def out_of_memory() -> ConvergenceError:
    return ConvergenceError(f"The solve ran out of memory: {SMALLER_PROBLEM}.")


def available_memory() -> int:
    """Free bytes: the least that the machine, its container and `ulimit -v` allow."""
    limits = [_machine(), _address_space(), *(_container(*files) for files in _CONTROL_GROUPS)]
    return max(0, min((limit for limit in limits if limit is not None), default=_FALLBACK_BYTES))


def _machine() -> int | None:
    kibibytes = _read_number("/proc/meminfo", "MemAvailable:")
    if kibibytes is not None:
        return kibibytes << 10
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return None


def _container(limit_file: str, account_file: str, key: str) -> int | None:
    limit = _read_number(limit_file)
    return None if limit is None else limit - (_read_number(account_file, key) or 0)


def _address_space() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return None
    return limit - ((_read_number("/proc/self/status", "VmSize:") or 0) << 10)


def _read_number(path: str, key: str | None = None) -> int | None:
    """The number after `key` in a system file, or its first word; None if there is none."""
    try:
        words = Path(path).read_text().split()
        return int(words[0 if key is None else words.index(key) + 1])
    except (OSError, ValueError, IndexError):
        return None
