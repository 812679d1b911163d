"""Run the benchmarks and write docs/performance.md."""

import argparse
import os
import platform
import re
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import ROOT

NAMES = (
    "linking",
    "first_call",
    "scale",
    "interpreted",
    "design",
    "connectivity",
    "reading",
    "models",
    "isolability",
    "observability",
    "recovery",
    "records",
    "noise",
    "reconstruction",
    "long_records",
    "large_models",
    "prediction",
    "location",
    "repair",
    "experiments",
    "petab_location",
    "network_source",
    "studies",
)
PAGE = ROOT / "docs/performance.md"
PEERS = (
    "networkx",
    "numpy",
    "scipy",
    "igraph",
    "ortools",
    "PyMaxflow",
    "thinhpf",
    "networkit",
    "casadi",
    "statsmodels",
)


def machine() -> str:
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text() if cpus.exists() else "")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    versions = ", ".join(f"{name} {version(name)}" for name in PEERS)
    return (
        f"Measured on {model[1] if model else platform.machine()} ({os.cpu_count()} cores, "
        f"{memory:.0f} GiB), {platform.system()}, Python {platform.python_version()}, {versions}."
    )


def store(name: str, text: str) -> None:
    """Replace what stands between the page's two marks of this name."""
    before, _, after = PAGE.read_text("utf-8").split(mark := f"<!-- {name} -->")
    PAGE.write_text(f"{before}{mark}\n\n{text.strip()}\n\n{mark}{after}", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="small cases; the page is left alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}")
    if len(arguments.names) != 1:
        # A process for each, so that none inherits another's memory or threads.
        for name in arguments.names or NAMES:
            command = [sys.executable, "-m", "benchmarks", name, *["--quick"] * arguments.quick]
            subprocess.run(command, cwd=ROOT, check=True)
        return
    (name,) = arguments.names
    text = import_module(f"benchmarks.{name}").run(arguments.quick)
    print(text, end="\n\n")
    if not arguments.quick:
        store(name, text)
        store("machine", machine())


if __name__ == "__main__":
    main()
