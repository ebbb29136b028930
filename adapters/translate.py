"""The translations that Antimony and libSBML make.

Either library can crash or run for hours on a small text, so `in_child` runs this module as a
process with limits. That also keeps libSBML's classes clear of Tellurium's.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sbml_tpa.adapters.limits import MAX_CPU_SECONDS, MAX_MEMORY_BYTES
from sbml_tpa.errors import ModelError

# A busy machine takes longer than the processor time. Windows has only this limit.
MAX_WALL_SECONDS = 6 * MAX_CPU_SECONDS

# The library keeps what it has loaded in global state.
_ANTIMONY_LOCK = threading.Lock()


def antimony_to_sbml(text: str) -> str:
    """The main module, flattened."""
    return _with_antimony(
        lambda library: library.loadAntimonyString(text + "\n"),
        lambda library: library.getSBMLString(library.getMainModuleName()),
    )


def sbml_to_antimony(text: str) -> str:
    return _with_antimony(
        lambda library: library.loadSBMLString(text), lambda library: library.getAntimonyString()
    )


def _with_antimony(read: Callable[[Any], int], write: Callable[[Any], str | None]) -> str:
    import antimony

    with _ANTIMONY_LOCK:
        try:
            if read(antimony) < 0 or not (result := write(antimony)):
                raise ModelError(antimony.getLastError() or "Antimony cannot read the model.")
            return result
        except UnicodeDecodeError as error:
            # The message quotes one byte of a character.
            raise ModelError(error.object.decode(errors="replace")[:1000]) from None
        finally:
            antimony.clearPreviousLoads()


def plain_sbml(text: str) -> str:
    """Level 1 as Level 2, or a hierarchical model as a flat one."""
    import libsbml

    document = libsbml.readSBMLFromString(text)
    done = False
    if not first_error(document):
        if document.getLevel() == 1:
            done = document.setLevelAndVersion(2, 4, False)
        else:
            options = libsbml.ConversionProperties()
            options.addOption("flatten comp", True)
            options.addOption("performValidation", False)
            done = document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS
    if not done:
        raise ModelError(f"libSBML cannot convert the model. {first_error(document)}")
    return libsbml.writeSBMLToString(document)


def first_error(document: Any) -> str:
    """The first error in a libSBML document's log, on one line, or ""."""
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if error.isError() or error.isFatal():
            return " ".join(error.getMessage().split())
    return ""


def in_child(translation: Callable[[str], str], text: str) -> str:
    """One of this module's translations, in a process with limited time and memory."""
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__, translation.__name__],
            input=json.dumps(text).encode(),
            capture_output=True,
            env={**os.environ, "PYTHONPATH": search_path},
            timeout=MAX_WALL_SECONDS,
        )
        # The libraries may print, so the answer is the last line.
        succeeded, answer = json.loads(child.stdout.rpartition(b"\n")[2])
    except (subprocess.TimeoutExpired, ValueError):
        raise ModelError(
            f"Translating the model crashed, or passed the limit of {MAX_CPU_SECONDS} s or "
            f"{MAX_MEMORY_BYTES // 2**20} MiB. It is too large or nested too deeply."
        ) from None
    if not succeeded:
        raise ModelError(answer)
    return answer


def _serve(name: str) -> None:
    with suppress(ImportError):
        import resource

        for kind, limit in (
            (resource.RLIMIT_CORE, 0),
            (resource.RLIMIT_CPU, MAX_CPU_SECONDS),
            (resource.RLIMIT_AS, MAX_MEMORY_BYTES),
        ):
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (limit, limit))
    translations = {f.__name__: f for f in (antimony_to_sbml, sbml_to_antimony, plain_sbml)}
    try:
        answer = True, translations[name](json.load(sys.stdin))
    except (ModelError, ImportError) as error:
        answer = False, str(error)
    print("\n" + json.dumps(answer), end="", flush=True)
    # The libraries' exit handlers could still print, or crash.
    os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1])
