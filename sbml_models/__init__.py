"""The reference models, as Antimony and SBML."""

from importlib.resources import files

from sbml_tpa.errors import ModelError


def example_names() -> list[str]:
    names = (path.name for path in files(__name__).iterdir())
    return sorted(name.removesuffix(".ant") for name in names if name.endswith(".ant"))


def example(name: str) -> str:
    """The Antimony text of a reference model, such as "schlogl" or "telegraph"."""
    names = example_names()
    if not isinstance(name, str) or name not in names:
        raise ModelError(f"There is no example {name!r}. Choose from: {', '.join(names)}.")
    return files(__name__).joinpath(f"{name}.ant").read_text(encoding="utf-8")
