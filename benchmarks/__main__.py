"""`python -m benchmarks [names] [--long]` runs `main` of each benchmark module."""

import argparse
import importlib
import pkgutil
import sys
import traceback

import benchmarks
from benchmarks.measure import describe_machine


def main() -> None:
    modules = pkgutil.iter_modules(benchmarks.__path__)
    known = [module.name for module in modules if module.name not in ("__main__", "measure")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=benchmarks.__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--long", action="store_true", help="add the cases that take minutes")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"no benchmark {unknown[0]!r}; there are {', '.join(known)}")

    print(describe_machine(), flush=True)
    broken = []
    for name in arguments.names or known:
        # One broken benchmark should not cost the figures of the rest.
        try:
            module = importlib.import_module(f"benchmarks.{name}")
            if hasattr(module, "main"):
                module.main(long=arguments.long)
        except Exception:
            traceback.print_exc()
            broken.append(name)
    if broken:
        sys.exit(f"broken benchmarks: {', '.join(broken)}")


if __name__ == "__main__":
    main()
