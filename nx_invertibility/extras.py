"""Optional dependencies, and the command that installs a missing one."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame


def install_advice(extra: str) -> str:
    """Return a sentence with a command that installs an extra.

    This package is on no index, so the command names the extra's own requirements.
    """
    if requirements := _requirements_of(extra):
        command = "pip install " + " ".join(f'"{line}"' for line in dict.fromkeys(requirements))
        return f"To get the packages of nx-invertibility[{extra}], run: {command}"
    return f'To get nx-invertibility[{extra}], run in its checkout: pip install ".[{extra}]"'


def _requirements_of(extra: str) -> list[str]:
    """Read an extra's requirements from the installed metadata, with nested extras expanded."""
    from importlib import metadata  # slow to import, and needed only after a failure

    try:
        declared = metadata.requires("nx-invertibility") or []
    except metadata.PackageNotFoundError:
        return []
    requirements = []
    for line in declared:
        requirement, _, marker = map(str.strip, line.partition(";"))
        if marker != f'extra == "{extra}"':
            continue
        if nested := re.fullmatch(r"nx.invertibility\[(.+)\]", requirement):
            for name in nested[1].split(","):
                requirements += _requirements_of(name)
        else:
            requirements.append(requirement)
    return requirements


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import in the block into an error that says what to install."""
    try:
        yield
    except ImportError as error:
        # Of nested blocks the outer one decides, since its extra includes the inner one's.
        if not isinstance(error.__cause__ or error, ModuleNotFoundError):
            raise
        raise ImportError(
            f"This needs {error.name}, which is not installed. {install_advice(extra)}",
            name=error.name,
        ) from error.__cause__ or error


def data_frame(index_name: str, index: Collection[Any], columns: Mapping[Any, Any]) -> "DataFrame":
    """Build the DataFrame of a result's ``to_frame`` method.

    A column given as a list gets the dtype object, so that node labels keep their types.
    """
    with needs_extra("pandas"):
        import pandas as pd

    rows = pd.Index(index, name=index_name, tupleize_cols=False)
    frame = pd.DataFrame(
        {
            position: pd.Series(cells, dtype=object) if isinstance(cells, list) else cells
            for position, cells in enumerate(columns.values())
        }
    )
    return frame.set_axis(rows).set_axis(pd.Index(list(columns), tupleize_cols=False), axis=1)
