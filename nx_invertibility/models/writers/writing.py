"""The public function that saves a model."""

import os
from pathlib import Path

from nx_invertibility.errors import warn
from nx_invertibility.files.output import replacing
from nx_invertibility.models.recognition import ModelLike

_FORMATS = {".toml": "toml", ".xml": "sbml", ".sbml": "sbml"}


def write_model(model: ModelLike, path: str | os.PathLike[str]) -> None:
    """Write a model as TOML or SBML, which `read_model` reads again.

    Parameters
    ----------
    model : OdeModel, LinearSystem or state-space object
        Matrices are written as equations in continuous time, with their inputs as parameters.
    path : str or path-like
        Ending in ``.toml``, or in ``.xml`` or ``.sbml``. A failure leaves an existing file as it
        was.

    Raises
    ------
    ValueError
        For another ending, or for what the format cannot hold, such as events in TOML.
    OSError
        If the file cannot be written.

    Warns
    -----
    InvertibilityWarning
        If a name must be changed, or the model starts at another time than 0.

    See Also
    --------
    read_model, OdeModel.with_values

    Notes
    -----
    A model from SBML, Antimony or PEtab is written as its original SBML document, with the changed
    values and the added reactions. Names, units, notes and annotations stay. Any other model gets
    a species and a rate rule for each state. Outputs become assignment rules, and an annotation
    marks them as outputs for `read_model`.

    TOML holds the equations alone, with rules and reactions written out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> model = nxi.OdeModel({"x": "-k*x/(1 + x)"}, parameters={"k": 2}, initial={"x": 1})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     nxi.write_model(model, path := pathlib.Path(folder, "decay.toml"))
    ...     print(path.read_text())
    [rhs]
    x = "-k*x/(1 + x)"
    <BLANKLINE>
    [parameters]
    k = 2.0
    <BLANKLINE>
    [initial]
    x = 1.0
    <BLANKLINE>
    """
    from nx_invertibility.models.editing import as_equations

    format, model = model_file_format(path), as_equations(model, "write_model")
    if model._system.graph:
        raise ValueError("This model was made from a graph. Save that, with write_network.")
    if format == "toml":
        from nx_invertibility.models.writers.toml import toml_text

        text = toml_text(model)
    else:
        from nx_invertibility.models.writers.sbml import sbml_text

        text = sbml_text(model)
    if start := model._system.start_time:
        warn(f"The initial values hold at time {start:g}, which no file can say. Give it as start.")
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8")


def model_file_format(path: str | os.PathLike[str]) -> str:
    """Return "toml" or "sbml", by the ending of a file's name."""
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        raise ValueError(
            f"{os.fspath(path)!r} names no format of models. End it with .toml, or with .xml or "
            ".sbml for SBML."
        )
    return _FORMATS[suffix]
