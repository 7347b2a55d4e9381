"""Rerun the papers' simulation studies, and print each published figure beside ours as Markdown tables."""

import argparse
import re
from pathlib import Path

from ..timing import markdown
from . import augmented_mean, aumcf, causal_rmst, omitted_covariates, switching
from .common import Runner

TABLES = switching.TABLES | omitted_covariates.TABLES | aumcf.TABLES | augmented_mean.TABLES | causal_rmst.TABLES
PAGE = Path(__file__).parents[2] / "docs" / "reproduction.md"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="name", help=f"the start of any of {', '.join(TABLES)}; by default all"
    )
    parser.add_argument("--trials", type=int, help="in place of each study's own number")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; by default one for each core")
    parser.add_argument(
        "--checkpoints", type=Path, default=Path("build/checkpoints"), help="where finished trials are kept"
    )
    parser.add_argument("--write", action="store_true", help=f"put the tables into {PAGE.name}")
    arguments = parser.parse_args()
    names = [name for name in TABLES if name.startswith(tuple(arguments.names or [""]))]
    if not names:
        parser.error("no table has such a name")
    run = Runner(arguments.trials, arguments.jobs, arguments.checkpoints)
    for name in names:
        table = "\n".join(markdown(TABLES[name](run)))
        print(f"\n{name}\n\n{table}", flush=True)
        if arguments.write:
            before, after = re.split(rf"(?<=<!-- {name} -->\n)(?:\|.*\n)*", PAGE.read_text("utf-8"))
            PAGE.write_text(f"{before}{table}\n{after}", "utf-8")


if __name__ == "__main__":
    main()
