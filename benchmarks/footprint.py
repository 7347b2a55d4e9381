"""Memory and first use, each measured in a new process. Each function yields a table's rows. Memory needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .timing import seconds, show

PEAK = """
import warnings; warnings.simplefilter("ignore")
from pathlib import Path
from benchmarks import workloads
from benchmarks.calls import CALLS

def megabytes(field):
    return int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0]) * 1024 / 1e6

CALLS["{name}"](workloads.{workload}(500))
data = workloads.{workload}({n})
Path("/proc/self/clear_refs").write_text("5")  # forget the generator's peak
before = megabytes("VmRSS")
CALLS["{name}"](data)
print(len(data), megabytes("VmHWM") - before, megabytes("VmHWM"))
"""
FIRST_USE = """
import recurrent as rc
print(rc.lwyy("Surv(start, stop, event) ~ trt + fev | cluster(id)", rc.datasets.load("rhdnase")).summary())
"""


def python(code, **environment):
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # a checkout then has its bytecode, as an installation does
    run = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return run.stdout


def memory():
    yield "Call", "Data", "Rows", "Peak above the data", "Peak of the process"
    for name, workload, n in (
        ("lwyy", "trial", 250_000),
        ("lwyy", "trial", 2_500_000),
        ("lwyy", "registry", 2_500_000),
        ("ghosh_lin", "trial", 250_000),
        ("mcf", "trial", 250_000),
        ("rmst", "survival", 40_000),
    ) * Path("/proc/self/clear_refs").exists():
        rows, extra, whole = map(float, python(PEAK.format(name=name, workload=workload, n=n)).split())
        yield f"`{name}`", f"`{workload}({n})`", f"{rows:,.0f}", f"{extra:,.0f} MB", f"{whole:,.0f} MB"


def start():
    yield "What", "Time"
    imports = seconds(lambda: python("import pandas, formulaic, numba"), least=9)
    cached = seconds(lambda: python(FIRST_USE), least=9)
    yield "A new process that imports pandas, formulaic and numba", show(imports)
    yield "A new process that prints an `lwyy` summary", f"{show(cached)} ({cached / imports:.2f} times that)"
    with tempfile.TemporaryDirectory() as empty:
        began = time.perf_counter()
        python(FIRST_USE, NUMBA_CACHE_DIR=empty)
        yield "The same on the first run ever, which compiles", show(time.perf_counter() - began)
