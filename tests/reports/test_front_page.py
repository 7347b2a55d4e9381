"""The README and the notebook show what the package gives."""

import json
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_readme_shows_what_its_code_prints(capsys):
    page = (ROOT / "README.md").read_text("utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_notebook_holds_its_outputs_and_no_local_path():
    text = (ROOT / "examples" / "trial_report.ipynb").read_text("utf-8")
    outputs = [cell["outputs"] for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert all(outputs) and not any(output["output_type"] == "error" for cell in outputs for output in cell)
    assert not re.search(r"\.py:\d|site-packages|ipykernel_\d", text)
