import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["formulas", "_data", "_kernels", "_estimators", "_inference", "_presentation", "_results", "_calls"]
LAYERS += ["datasets", "simulate"]
SOURCES = sorted(
    path
    for folder in ("formulas", "recurrent")
    for path in (ROOT / folder).rglob("*.py")
    if path.parent.name != "recurrent"
)


def imports(path):
    """The modules that a file imports, as tuples of names, with `formulas` where the wheel puts it."""
    package = ("recurrent", *(part for part in path.parent.relative_to(ROOT).parts if part != "recurrent"))
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((0, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield from ((node.level, (*base, *(node.module or alias.name).split("."))) for alias in node.names)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_no_layer_imports_from_a_later_one(path):
    own = next(part for part in path.relative_to(ROOT).parts if part != "recurrent")
    for level, module in imports(path):
        assert level or module[0] not in ("recurrent", "formulas"), "imports within the package are relative"
        if level:
            assert LAYERS.index(module[1]) <= LAYERS.index(own), module
            assert module[1] != "formulas" or own == "formulas" or len(module) == 2, "only its exports are reachable"
        if own == "_kernels":
            assert module[0] != "pandas" and module[1:2] != ("formulas",), "kernels know no tables and give no messages"


def test_a_first_summary_loads_nothing_slow():
    code = """
import sys, recurrent as rc
str(rc.lwyy("Surv(start, stop, event) ~ trt + fev | cluster(id)", rc.datasets.load("rhdnase")).summary())
print(*sorted({"scipy.stats", "scipy.optimize", "matplotlib", "joblib", "sklearn", "statsmodels"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
