"""The command in the error about a missing extra works although the package is on no index."""

import shlex
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from nx_invertibility.extras import install_advice, needs_extra

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
EXTRAS = PROJECT["project"]["optional-dependencies"]


@pytest.mark.parametrize(
    ("extra", "parts"),
    [("plot", ["plot"]), ("estimate", ["estimate", "models"]), ("studies", ["studies", "pandas"])],
)
def test_the_command_installs_the_requirements_of_the_extra(extra, parts):
    with pytest.raises(ImportError, match="needs an_absent_module") as caught, needs_extra(extra):
        import an_absent_module  # noqa: F401
    expected = [line for part in parts for line in EXTRAS[part] if "nx-invertibility" not in line]
    assert shlex.split(str(caught.value).partition("run: ")[2]) == ["pip", "install", *expected]


def test_a_package_that_is_not_installed_points_to_its_checkout(monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "requires", not_installed)
    assert install_advice("plot").endswith('in its checkout: pip install ".[plot]"')
