"""Time each estimator beside its peer, from data frame to standard errors, and print Markdown tables.

Run `python -m benchmarks [section ...]` on an idle machine. The peers are PyPI's `survival` and, in R, survival, mets
and riskRegression; one that is not installed is left out.
"""

import argparse
import importlib.metadata
import os
import platform
import shutil
import warnings

import recurrent as rc

from . import footprint, speed
from .timing import markdown, rscript

SECTIONS = {
    "peers": speed.peers,
    "relative": speed.relative,
    "scaling": speed.scaling,
    "memory": footprint.memory,
    "start": footprint.start,
}


def versions():
    found = [f"Python {platform.python_version()}"]
    for name in ("numpy", "pandas", "numba", "survival"):
        try:
            found.append(f"{name} {importlib.metadata.version(name)}")
        except importlib.metadata.PackageNotFoundError:
            found.append(f"no {name}")
    if shutil.which("Rscript"):
        code = """have <- intersect(c("base", "survival", "mets", "riskRegression"), rownames(installed.packages()))
                  cat(paste("R", have, sapply(have, function(p) format(packageVersion(p)))), sep = ", ")"""
        found.append(rscript(code).stdout)
    return f"{os.cpu_count()} cores ({platform.machine()}); " + ", ".join(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=f"any of {', '.join(SECTIONS)}; by default all")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"unknown section: {', '.join(unknown)}")
    warnings.simplefilter("ignore", rc.RecurrentWarning)
    print(versions())
    for name in names:
        print()
        for line in markdown(SECTIONS[name]()):
            print(line, flush=True)


if __name__ == "__main__":
    main()
