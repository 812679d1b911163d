"""Each public docstring stands on its own."""

import inspect
import re

import pytest

import nx_invertibility as nxi

PUBLIC = {
    name: value
    for module in (nxi, nxi.datasets, nxi.studies)
    for name in module.__all__
    if callable(value := getattr(module, name))
}
# The other classes are results, which users never construct, and exceptions.
CALLED = [name for name, value in PUBLIC.items() if not inspect.isclass(value)]
CALLED += ["OdeModel", "LinearSystem"]
CLASSES = [
    name
    for name, value in PUBLIC.items()
    if name not in CALLED and not issubclass(value, Exception)
]


def sections(name):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(PUBLIC[name]), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", CALLED)
def test_parameters_are_those_of_the_signature(name):
    entries = re.findall(r"^(\S[^:\n]*)", sections(name).get("Parameters", ""), re.MULTILINE)
    documented = {word.strip("*\\ ") for entry in entries for word in entry.split(",")}
    assert documented == set(inspect.signature(PUBLIC[name]).parameters) - {"backend_kwargs"}


@pytest.mark.parametrize("name", CALLED + CLASSES)
def test_related_names_are_given(name):
    assert sections(name).get("See Also", "").strip()
