"""The `sbml-tpa` command. Each module of `sbml_tpa.commands` that has a `run` is a subcommand."""

import argparse
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from sbml_tpa import commands
from sbml_tpa.errors import ModelWarning, TpaError
from sbml_tpa.version import __version__

PROGRAM = "sbml-tpa"
BAD_INPUT = 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
INTERRUPTED = 130
PIPE_CLOSED = 141


class _Parser(argparse.ArgumentParser):
    """Reports a wrong argument like any other bad input, without the lines of usage."""

    def error(self, message: str) -> NoReturn:
        raise TpaError(f"{message.rstrip('.')}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return the exit code."""
    code = _run(argv)
    background = sys.modules.get("sbml_tpa.background")
    if argv is None and code and background is not None and background.is_busy():
        # As a program, it need not wait for a step that the solve has left behind.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    return code


def _run(argv: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Output has signs such as ≤, which a legacy code page lacks.
        sys.stdout.reconfigure(errors="replace")
    try:
        # Warnings wait until the end, so that a failure is one line and no more.
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", ModelWarning)
            arguments = build_parser().parse_args(argv)
            arguments.run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has seen enough. Python flushes once more at exit, which must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (TpaError, OSError, MemoryError) as error:
        _tell(f"error: {str(error) or 'Out of memory. Ask for a smaller problem.'}")
        return BAD_INPUT
    for message in dict.fromkeys(str(doubt.message) for doubt in doubts):
        _tell(f"warning: {message}")
    return 0


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        description="Stationary distributions of a reaction network for every parameter value.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        if hasattr(module, "run"):
            summary = (module.__doc__ or "").partition("\n")[0]
            name = found.name.replace("_", "-")
            subparser = subparsers.add_parser(
                name, aliases={found.name} - {name}, help=summary, description=summary
            )
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def _tell(message: str) -> None:
    """One line on standard error, without any control characters that a file has put in it."""
    line = "".join(c if c.isprintable() else " " for c in message)
    print(f"{PROGRAM}: {' '.join(line.split())}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
