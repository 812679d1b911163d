"""What is public stays. Run this file to record additions; it never removes a line."""

import dataclasses
import inspect
import io
import json
import shutil
from contextlib import chdir, redirect_stdout
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory

import click

import nx_invertibility as nxi
from nx_invertibility.cli.main import COMMANDS, group, main

RECORD = Path(__file__).with_name("public_surface.txt")
EXAMPLES = Path(__file__).parent.parent / "docs/examples"
JSON_COMMANDS = {
    "demo": "demo",
    "check": "check network.txt --inputs x5,x8 --sensors x9",
    "check on a model": "check cascade.toml --inputs x1 --sensors x2",
    "sensors": "sensors network.txt --inputs x5",
    "sensors --all": "sensors network.txt --inputs x5 --all",
    "sensors --roles": "sensors network.txt --inputs x5 --roles",
    "inputs": "inputs network.txt",
    "info": "info network.txt",
    "convert": "convert network.txt network.gml",
    "study": "study network.txt --sizes 1 --samples 5",
    "reconstruct": "reconstruct cascade.toml cascade_data.csv --inputs x1,x3 --alpha 1",
    "demo --full": "demo --full",
    "design": "design cascade.toml --inputs x1,x3 --times 0:20:21",
    "isolate": "isolate network.txt --inputs x5,x8 --sensors x2",
    "isolate, choosing sensors": "isolate network.txt --inputs x5,x8",
    "isolate --spark": "isolate network.txt --inputs x5,x8 --sensors x2 --spark",
    "check --unknown-start": "check network.txt --inputs x5 --sensors x6 --unknown-start",
    "check --unknown-start on a model": "check cascade.toml --sensors x1 --unknown-start",
    "repair": "repair pathway.toml pathway_data.csv --library A->B:k*A/(K+A) --candidates A,B",
    "locate": "locate cascade.toml cascade_data.csv --candidates x1,x3 --max-inputs 1",
}
# The keys below these are the user's own names.
NAMED_BY_USER = {
    *("paths", "inputs", "states", "outputs", "noise", "input_weights", "residuals"),
    *("input_std", "state_std", "uncertainty", "estimates", "estimate_std", "size", "timescale"),
    *("errors", "error_by_count", "probability"),
    *("stoichiometry", "constants", "constant_std", "parameters", "parameter_std"),
    *("priors", "noise_model", "outliers", "residual_checks"),
}


def parameters(name, function):
    """One line each, so that a new option adds a line and changes none."""
    yield name
    signature = inspect.signature(getattr(function, "orig_func", function))
    for place, parameter in enumerate(signature.parameters.values()):
        where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
        yield f"{name} ({where}) {parameter.replace(annotation=parameter.empty)}"


def is_internal(kind):
    return kind.__module__.startswith("nx_invertibility") and kind.__name__ not in nxi.__all__


def members(name, kind):
    """An internal base class is no promise, but the members that it hands down are."""
    bases = [base.__name__ for base in kind.__bases__ if not is_internal(base)]
    yield f"{name} is a {', '.join(bases) or 'object'}"
    own = {member for base in (kind, *filter(is_internal, kind.__mro__)) for member in vars(base)}
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    for member in {*own, *inspect.get_annotations(kind), *(field.name for field in fields)}:
        value = getattr(kind, member, None)
        if member.startswith("_"):
            continue
        if inspect.isroutine(value) and callable(value):
            yield from parameters(f"{name}.{member}", value)
        else:
            yield f"{name}.{member}"
    if kind in (nxi.Experiment, nxi.LinearSystem, nxi.OdeModel):  # the classes that users construct
        yield from parameters(name, kind)


def python_names():
    for module in (nxi, nxi.datasets, nxi.studies):
        for attribute in module.__all__:
            value = getattr(module, attribute)
            name = f"{module.__name__.replace('nx_invertibility', 'nxi')}.{attribute}"
            if inspect.isclass(value):
                yield from members(name, value)
            elif callable(value):
                yield from parameters(name, value)


def flags():
    for name in COMMANDS:
        for parameter in group.get_command(None, name).params:
            kind = "switch" if getattr(parameter, "is_flag", False) else "value"
            for word in parameter.opts + parameter.secondary_opts:
                yield f"command {name} {word} ({kind}{', required' * parameter.required})"
            if isinstance(parameter.type, click.Choice):
                yield from (f"command {name} {word} {option}" for option in parameter.type.choices)


def keys(prefix, data):
    if isinstance(data, list) and data:
        yield from keys(prefix, data[0])
    elif isinstance(data, dict):
        for key, value in data.items():
            yield f"{prefix} {key}"
            if key not in NAMED_BY_USER and not (key == "ranking" and isinstance(value, dict)):
                yield from keys(f"{prefix} {key}", value)


def json_keys():
    for title, command in JSON_COMMANDS.items():
        with (
            TemporaryDirectory() as folder,
            chdir(folder),
            redirect_stdout(io.StringIO()) as output,
        ):
            shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
            main([*command.split(), "--json"])
        yield from keys(f"json {title}:", json.loads(output.getvalue()))
    trace = nxi.sensor_deletion_trace(nxi.datasets.eleven_node_example(), "x5", seed=0)
    yield from keys("json DeletionTrace:", trace.to_dict())


def surface():
    points = distribution("nx-invertibility").entry_points
    return {*python_names(), *flags(), *json_keys(), *(f"entry {p.group} {p.name}" for p in points)}


def test_the_public_surface_is_the_recorded_one():
    recorded, current = set(RECORD.read_text().splitlines()), surface()
    # What was required may become optional.
    once_required = {
        line.removesuffix("=None").replace("(value)", "(value, required)") for line in current
    }
    assert not recorded - current - once_required, "These were promised to users."
    assert not current - recorded, f"If these are meant to be public for good, run {__file__}."


if __name__ == "__main__":
    lines = surface() | set(RECORD.read_text().splitlines() if RECORD.exists() else [])
    RECORD.write_text("".join(f"{line}\n" for line in sorted(lines)))
