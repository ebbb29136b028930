"""Run a case in a fresh process, and report its wall time and peak memory.

A case is a top-level function of a benchmark module. It takes JSON values and returns a dict of
them. A fresh process keeps one case's caches and memory out of the next one's figures.
"""

import importlib
import json
import math
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
KEPT = Path("output", "benchmarks")

_timings: dict[str, float] = {}


class Row(dict):
    """A case's figures. Those that a failed case lacks read as NaN, so ratios still compute."""

    def __missing__(self, key: str) -> float:
        return math.nan


def measure(
    case: Callable[..., Any], *args: Any, timeout: float = 600, python: str | None = None
) -> Row:
    """The case's dict with "seconds", "cpu_seconds" and "peak_mib", or with "failed": why."""
    module = sys.modules[case.__module__].__spec__.name
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.json"
        command = [python or sys.executable, "-m", __spec__.name, module, case.__name__]
        try:
            process = subprocess.run(
                [*command, json.dumps(args), result],
                cwd=ROOT,
                timeout=timeout,
                capture_output=True,
                text=True,
            )
        except subprocess.TimeoutExpired:
            return Row(failed=f"over {timeout:g} s")
        if result.exists():
            return Row(json.loads(result.read_text()))
    print(process.stderr, file=sys.stderr)
    last_words = process.stderr.strip().splitlines()[-1:]
    return Row(failed=": ".join([f"exit {process.returncode}", *last_words]))


@contextmanager
def timed() -> Iterator[None]:
    """Mark the part of a case that counts. Several such parts add up."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    _timings["seconds"] = _timings.get("seconds", 0.0) + time.perf_counter() - wall
    _timings["cpu_seconds"] = _timings.get("cpu_seconds", 0.0) + time.process_time() - cpu
    _timings["peak_mib"] = _peak_mib()


def report(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Print the rows as a Markdown table, and keep them in output/benchmarks/."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[_format(row.get(column)) for column in columns] for row in rows]
    print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
    path = KEPT / f"{_file_name(title)}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    record = {"title": title, "machine": describe_machine(), "rows": rows}
    path.write_text(json.dumps(record, indent=1, default=_plain), encoding="utf-8")


def kept_rows(title: str) -> list[dict[str, Any]]:
    """The rows last reported under a title that starts so, if any."""
    paths = KEPT.glob(f"{_file_name(title)}*.json")
    return [row for path in paths for row in json.loads(path.read_text("utf-8"))["rows"]]


def _file_name(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")


def ttpy_python() -> str | None:
    """The interpreter that has ttpy (TTPY_PYTHON, or that of `make test-ttpy`), or None."""
    path = Path(os.environ.get("TTPY_PYTHON", ROOT / ".venv-ttpy" / "bin" / "python"))
    return str(path) if path.exists() else None


def describe_machine() -> str:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processor = _system_field("/proc/cpuinfo", "model name") or platform.machine()
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "default")
    return f"{processor}, {cores} cores, BLAS threads {threads}, Python {platform.python_version()}"


def _peak_mib() -> float:
    # On Linux ru_maxrss starts from the parent's size, so the kernel's own figure is read.
    peak = _system_field("/proc/self/status", "VmHWM")
    if peak:
        return int(peak.split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _system_field(path: str, key: str) -> str | None:
    text = Path(path).read_text() if Path(path).exists() else ""
    found = re.search(rf"^{key}\s*:\s*(.+)$", text, re.MULTILINE)
    return found and found[1]


def _format(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
    return str(value).replace("|", "\\|")


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, for JSON."""
    return value.tolist()


def _run_case(module: str, name: str, arguments: str, result: str) -> None:
    case = getattr(importlib.import_module(module), name)
    wall, cpu = time.perf_counter(), time.process_time()
    figures = case(*json.loads(arguments)) or {}
    timings = _timings or {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "peak_mib": _peak_mib(),
    }
    Path(result).write_text(json.dumps(timings | figures, default=_plain))


if __name__ == "__main__":
    # Cases record their timings in the imported copy of this module, not in `__main__`.
    importlib.import_module(__spec__.name)._run_case(*sys.argv[1:])
