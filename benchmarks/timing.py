"""Timing a call here, and its peer in R."""

import gc
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path


def seconds(call, *, budget=3.0, least=3):
    """The median wall time of a warm call, repeated for about `budget` seconds."""
    call()
    times, began = [], time.perf_counter()
    while len(times) < least or (time.perf_counter() - began < budget and len(times) < 200):
        gc.collect()
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def r_seconds(package, code, data, *, setup="", repeats=3):
    """The median time of R code on the table `d`, without start-up and reading; None if R or the package is absent."""
    if not shutil.which("Rscript") or rscript(f"library({package})", check=False).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        data.to_csv(path, index=False)
        script = f"""
            suppressMessages({{library(survival); library({package})}})
            d <- read.csv("{path.as_posix()}"); {setup}
            cat("\\n", median(replicate({repeats}, system.time({{ {code} }})[["elapsed"]])))
        """
        return float(rscript(script).stdout.split()[-1])


def rscript(code, *, check=True):
    result = subprocess.run(["Rscript", "-"], input=code, capture_output=True, text=True, check=False)
    if check and result.returncode:
        raise RuntimeError(result.stderr)
    return result


def show(time):
    return f"{time:.3g} s" if time >= 1 else f"{time * 1000:.3g} ms"


def markdown(rows):
    """The lines of a table whose first row is its header."""
    for number, row in enumerate(rows):
        yield "| " + " | ".join(row) + " |"
        if not number:
            yield "|---" * len(row) + "|"
