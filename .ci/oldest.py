"""Print pip constraints that hold the package's dependencies and extras at the lowest versions it allows."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [
    line for name in ("plot", "forest", "files", "word", "dask") for line in project["optional-dependencies"][name]
]
for line in project["dependencies"] + extras:
    name, lowest = line.split(">=")
    print(f"{name.partition('[')[0]}=={lowest}")
