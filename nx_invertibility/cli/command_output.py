"""Print a command's result, and check the paths of its output files."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from nx_invertibility.errors import NotInvertibleError
from nx_invertibility.wording import printable

OUTPUT_FILE = click.Path(dir_okay=False, writable=True, readable=False, path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def print_result(
    as_json: bool, data: Callable[[], Mapping[str, Any]], text: Callable[[], str]
) -> None:
    """Print a result as JSON or as text. Only the requested form is computed."""
    click.echo(json.dumps(data(), allow_nan=False) if as_json else printable(text(), "\n\t"))


@contextmanager
def failure_as_json(as_json: bool) -> Iterator[None]:
    """With --json, print the result of a `NotInvertibleError` before the error propagates."""
    try:
        yield
    except NotInvertibleError as error:
        if as_json:
            print_result(True, error.result.to_dict, str)
        raise


def check_table_path(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    """Reject an output name whose extension is not that of a text table."""
    if path and (path.name == "-" or path.suffix.lower() not in ("", ".csv", ".tsv", ".txt")):
        raise click.BadParameter("The table is a text file. End its name with .csv or .tsv.")
    return path


def check_output_paths(read: Iterable[Path], *written: Path | None) -> None:
    """Reject outputs that would overwrite another file of this run, or whose folder is missing."""
    taken = {path.resolve() for path in read}
    for path in filter(None, written):
        if path.resolve() in taken:
            raise ValueError(
                f"{path} is used twice and would be overwritten. "
                "Choose a name that will overwrite nothing."
            )
        if not path.parent.is_dir():
            raise ValueError(f"There is no folder {path.parent} for {path.name}. Create it first.")
        taken.add(path.resolve())
