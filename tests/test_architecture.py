"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from support import ROOT

CORE = ["arrays", "kernels", "data", "estimators", "inference", "presentation", "results", "calls"]
ROLES = ["data", "kernels", "estimators", "results", "calls"]
# The families that a family builds on. One that is not listed builds on the core alone.
BUILDS_ON = {
    "cox": ["curves"],
    "terminal": ["cox"],
    "augmented": ["terminal"],
    "competing": ["curves", "terminal"],
    "joint": ["terminal"],
    "dropout": ["counts"],
}
PARTS = ["formulas", "_core", "_tables", "_models", "_reports", "datasets", "simulate", "_planning"]
FORMULAS = ["errors", "language", "design"]


def module_of(path):
    """A file's name as a tuple within the package, with `formulas` where the wheel puts it."""
    parts = path.relative_to(ROOT).with_suffix("").parts
    return tuple(part for part in parts if part not in ("recurrent", "__init__"))


SOURCES = {
    module_of(path): path
    for folder in ("formulas", "recurrent")
    for path in sorted((ROOT / folder).rglob("*.py"))
    if path.parent.name != "recurrent"
}


def imports(module):
    """What a module imports, anywhere in it: our own modules as tuples, and others by name."""
    package = module_of(SOURCES[module].with_name("__init__.py"))
    for node in ast.walk(ast.parse(SOURCES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = tuple(node.module.split(".")) if node.module else ()
            if not node.level and names[0] != "recurrent":
                yield names[0]
                continue
            assert node.level or module[0] != "formulas", "formulas has two homes, so its imports are relative"
            base = (*package[: len(package) - node.level + 1], *names) if node.level else names[1:]
            yield from ((*base, alias.name) if (*base, alias.name) in SOURCES else base for alias in node.names)


def own_imports(module):
    return {found for found in imports(module) if isinstance(found, tuple)}


def at_most(order, imported, importer):
    return order.index(imported) <= order.index(importer)


@pytest.mark.parametrize("module", SOURCES, ids=".".join)
def test_imports_run_one_way(module):
    assert not {"formulas", "recurrent"} & set(imports(module))
    for found in own_imports(module):
        assert at_most(PARTS, found[0], module[0]), found
        if found[0] == "formulas" != module[0]:
            assert len(found) == 1, "only its exports are within reach"
        elif found[0] != module[0] or len(module) == 1:
            continue
        elif module[0] in ("formulas", "_core"):
            assert at_most(CORE if module[0] == "_core" else FORMULAS, found[1], module[1]), found
        elif module[0] == "_models" and found[1] != module[1]:
            assert found[1] in BUILDS_ON.get(module[1], []), found
        elif module[0] in ("_models", "_planning") and found[1] == module[1]:
            assert at_most(ROLES, found[2], module[2]), found
    if "kernels" in module:
        assert not {"pandas", ("formulas",)} & set(imports(module)), "kernels know no tables and give no messages"


def test_there_are_no_circles():
    assert len(list(TopologicalSorter({module: own_imports(module) for module in SOURCES}).static_order())) == len(
        SOURCES
    )
    assert list(TopologicalSorter(BUILDS_ON).static_order())


def test_every_family_has_the_same_file_names():
    inside = [module for module in SOURCES if module[0] in ("_models", "_planning") and len(module) > 2]
    assert {module[2] for module in inside} <= set(ROLES)
    assert all((*module[:2], "calls") in SOURCES for module in inside)


def test_the_tests_have_the_folders_of_the_source():
    wanted = {module[: 2 if module[0] in ("_models", "_planning") else 1] for module in SOURCES if len(module) > 1}
    found = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").glob("*/**/test_*.py")}
    assert found == {Path(*(part.lstrip("_") for part in folder)) for folder in wanted}


def test_a_first_summary_loads_nothing_slow():
    code = """
import sys, recurrent as rc
str(rc.lwyy("Surv(start, stop, event) ~ trt + fev | cluster(id)", rc.datasets.load("rhdnase")).summary())
print(*sorted({"scipy.stats", "scipy.optimize", "matplotlib", "joblib", "sklearn", "statsmodels"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
