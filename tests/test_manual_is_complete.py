"""The manual leaves out nothing that is public, and names no file that is gone."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest

import nx_invertibility as nxi
from nx_invertibility.cli.main import COMMANDS, group

ROOT = Path(__file__).parent.parent
PACKAGE = Path(nxi.__file__).parent


def page(name):
    if name == "CONTRIBUTING.md" and "site-packages" in PACKAGE.parts:
        pytest.skip("an installed package is tested without the maintainers' notes")
    return (ROOT / name).read_text("utf-8")


def test_the_api_reference_has_every_public_name():
    public = [
        name
        for module in (nxi, nxi.datasets, nxi.studies)
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    ]
    listed = re.findall(r"^   (\w+)$", page("docs/api.md"), re.MULTILINE)
    assert sorted(listed) == sorted(public)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_reference_has_every_command(command):
    assert f"## {command}\n\n```{{command-help}} {command}\n" in page("docs/command-line.md")


def test_the_formats_page_has_every_reading_option():
    """The command reference links there, and generates the tables of all other options."""
    options = group.get_command(None, "info").params
    flags = {word for option in options for word in option.opts + option.secondary_opts}
    described = set(re.findall(r"--[\w-]+", page("docs/formats.md")))
    assert {flag for flag in flags if flag.startswith("--")} - described <= {"--json"}


def test_every_example_file_is_listed():
    files = {path.name for path in (ROOT / "docs/examples").iterdir()}
    assert files == set(re.findall(r"\(examples/([\w.]+)", page("docs/installation.md")))


def test_every_extra_for_users_is_described():
    extras = set(tomllib.loads(page("pyproject.toml"))["project"]["optional-dependencies"])
    described = re.findall(r"^\| `(\w+)` \|", page("docs/installation.md"), re.MULTILINE)
    assert extras - {"test", "docs", "lint", "bench", "dev"} <= set(described)


def test_the_architecture_has_every_kernel_and_folder():
    parts = [kernel.stem for kernel in PACKAGE.glob("kernels/*.pxd")]
    parts += [f"{marker.parent.name}/" for marker in PACKAGE.glob("*/__init__.py")]
    assert [part for part in parts if f"`{part}`" not in page("docs/architecture.md")] == []


@pytest.mark.parametrize("name", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_paths_for_maintainers_exist(name):
    paths = re.findall(r"`([a-z_][\w/]*(?:/|\.pyi?))`", page(name))
    in_the_checkout = ("tests/", "docs/", "benchmarks/", "nx_invertibility/")
    in_the_package = {path for path in paths if not path.startswith(in_the_checkout)}
    gone = {path for path in in_the_package if not any(PACKAGE.rglob(path.rstrip("/")))}
    gone |= {path for path in paths if path.startswith("tests/") and not (ROOT / path).exists()}
    assert gone - {"networks/", "models/"} == set()  # those of the test data
