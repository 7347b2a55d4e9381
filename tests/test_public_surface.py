"""The public names and signatures, pinned. A release may add lines and keyword-only options, and take nothing away.

After a deliberate addition, run this file to rewrite public_surface.txt.
"""

import inspect
import re
from pathlib import Path

import recurrent as rc
from recurrent._core.presentation.summary import Summary
from recurrent._core.results.base import Result

PINNED = Path(__file__).with_name("public_surface.txt")
CALLS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rc, rc.datasets, rc.simulate)
    for name in module.__all__
}


def signature(member):
    if not inspect.isfunction(member):
        return ""
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(member).parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(parameters))


def family(root):
    return [root, *(member for child in root.__subclasses__() for member in family(child))]


def surface():
    lines = {name + signature(member) for name, member in CALLS.items()}
    for result in [Summary, *family(Result)]:
        members = {name: member for name, member in vars(result).items() if not name.startswith("_")}
        lines |= {f"{result.__name__}.{name}{signature(member)}" for name, member in members.items()}
        for names in re.findall(r"^\s*([a-z_, ]+) : ", result.__doc__ or "", re.MULTILINE):
            lines |= {f"{result.__name__}.{name}" for name in names.split(", ")}
    return sorted(lines)


def test_the_surface_is_as_pinned():
    assert surface() == PINNED.read_text().splitlines()


def test_an_estimator_takes_a_formula_a_table_and_then_only_keywords():
    for name, call in CALLS.items():
        parameters = list(inspect.signature(call).parameters.values()) if inspect.isfunction(call) else []
        if parameters and parameters[0].name == "formula":
            assert [p.name for p in parameters if p.kind != p.KEYWORD_ONLY] == ["formula", "data"], name


def test_every_public_call_is_documented():
    assert all(call.__doc__ for call in CALLS.values())
    assert dir(rc) == sorted(rc.__all__)


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
