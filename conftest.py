"""Settings for every test, the docstrings' examples included."""

import gc
import os
import signal
import sys
from collections import Counter
from importlib.machinery import EXTENSION_SUFFIXES, FileFinder, SourceFileLoader
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import HealthCheck, settings

import nx_invertibility as nxi
from nx_invertibility.cli.main import main

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

KERNELS = Path(nxi.__file__).parent / "kernels"
# The conftest.py of a folder on the command line imports kernels before any option is parsed.
# Parallel workers have no command line of their own, but inherit the environment.
if "--interpreted" in sys.argv or os.environ.get("NXI_INTERPRETED"):
    os.environ["NXI_INTERPRETED"] = "1"
    sys.path_importer_cache[str(KERNELS)] = FileFinder(str(KERNELS), (SourceFileLoader, [".py"]))


def pytest_addoption(parser):
    parser.addoption("--interpreted", action="store_true", help="run the kernels from their source")
    parser.addoption("--slow", action="store_true", help="run the tests marked slow too")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("slow"):
        pytest.skip("It takes over ten seconds. Give --slow.")


def pytest_terminal_summary(terminalreporter):
    """Say why tests were skipped, with one line for each reason."""
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count} skipped: {reason}")


def pytest_configure(config):
    if config.getoption("interpreted"):
        from nx_invertibility.kernels import is_compiled

        assert not is_compiled()


def pytest_make_parametrize_id(val):
    """Packed bytes hold the time, and parallel workers must agree on every test's name."""
    return "bytes" if isinstance(val, bytes) else None


def pytest_sessionstart():
    """Stop where a compiled kernel would hide its edited source."""
    for types in KERNELS.glob("*.pxd"):
        edited = max(types.stat().st_mtime, types.with_suffix(".py").stat().st_mtime)
        for suffix in EXTENSION_SUFFIXES:
            built = types.with_suffix(suffix)
            # An installer writes source and binary moments apart, in either order.
            installed = "site-packages" in built.parts
            if built.exists() and not installed and built.stat().st_mtime < edited:
                pytest.exit(f"{built.name} is stale. Run: python setup.py build_ext --inplace")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(nx=nx, nxi=nxi)


@pytest.fixture(scope="session")
def data():
    """The folder of real networks and models, which is not part of the project."""
    folder = Path(os.environ.get("NXI_TEST_DATA", Path(__file__).parent.parent / "shared/data"))
    if not folder.is_dir():
        reason = (
            f"It reads real networks and models, which are not in this repository or in {folder}. "
            "Set NXI_TEST_DATA to their folder."
        )
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder.resolve()


@pytest.fixture
def interruptible():
    """Make Ctrl-C raise, as in a terminal, and keep it out of Hypothesis's collector callback."""
    callbacks, gc.callbacks[:] = gc.callbacks[:], []
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)
    gc.callbacks[:] = callbacks


@pytest.fixture
def cli(capsys):
    """Run a command in this process; return its exit status, output and error output."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
