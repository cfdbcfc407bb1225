"""The rules of docs/architecture.md that the import contract cannot state."""

import ast
import graphlib
import inspect
import re
from collections import Counter
from pathlib import Path

import pytest

import bloomrisk as br

ROOT = Path(__file__).parent.parent
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "bloomrisk").rglob("*.py")}
CALLS = {
    f"{module.__name__}.{name}": call
    for module in (br, br.plot)
    for name in module.__all__
    if inspect.isfunction(call := getattr(module, name))
}


def name_module(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def list_imports(tree):
    """Each as (module, name); those inside functions and for type checkers too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)


def test_no_folder_has_over_25_files():
    assert {folder: n for folder, n in Counter(path.parent for path in TREES).items() if n > 25} == {}


def test_no_files_import_each_other_in_a_circle():
    graph = {name_module(path): set() for path in TREES}
    for path, tree in TREES.items():
        for module, name in list_imports(tree):
            target = f"{module}.{name}" if f"{module}.{name}" in graph else module
            graph[name_module(path)] |= {target} & graph.keys() - {name_module(path)}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def test_no_module_is_imported_by_a_string():
    pattern = re.compile(r"(import_module|__import__)\(")
    assert [path.name for path in TREES if pattern.search(path.read_text(encoding="utf-8"))] == []


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, n in Counter(node.name for node in nodes).items() if n > 1] == []


def test_examples_and_docs_use_public_names_only():
    scripts = [path for folder in ("examples", "docs") for path in (ROOT / folder).rglob("*.py")]
    assert scripts
    for path in scripts:
        for module, name in list_imports(ast.parse(path.read_text(encoding="utf-8"))):
            if module.partition(".")[0] == "bloomrisk":
                assert module in ("bloomrisk", "bloomrisk.plot"), path
                assert not name or name in (*br.__all__, *br.plot.__all__), path


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_documents_itself(name):
    call = CALLS[name]
    text, parameters = inspect.getdoc(call), inspect.signature(call).parameters
    for heading in ("Parameters", "Returns", "Examples"):
        assert f"{heading}\n---" in text
    assert ">>>" in text
    entries = " ".join(
        line.partition(" :")[0] for line in text.splitlines() if " : " in line or line[:1] == "*"
    )
    assert set(parameters) <= set(re.findall(r"\w+", entries))
    assert "study" not in parameters or "Any" not in re.split(r"\W+", str(parameters["study"].annotation))[:2]
