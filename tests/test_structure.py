"""The shape of the source. `lint-imports` checks the order of the folders."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import grimp

from tests.test_manual import ROOT

SOURCES = [*(ROOT / "sbml_tpa").rglob("*.py"), *(ROOT / "adapters").rglob("*.py")]


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph("sbml_tpa", cache_dir=None)
    assert "sbml_tpa.adapters.load" in graph.modules
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules


def test_no_folder_has_over_25_files():
    counts = Counter(path.parent for path in {path.resolve() for path in SOURCES})
    assert max(counts.values()) <= 25, counts.most_common(3)


def test_no_class_name_is_used_twice():
    counts = Counter(
        node.name
        for path in {path.resolve() for path in SOURCES}
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert {name for name, count in counts.items() if count > 1} == set()
