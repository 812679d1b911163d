"""`read_model`: from a file in any model format to a model.

The heavy libraries, SymPy and libSBML, are imported only for the formats that need them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import networkx as nx

from nx_invertibility.errors import FormatError
from nx_invertibility.files.archives import unpack
from nx_invertibility.files.document import Document
from nx_invertibility.models.influence import influence_graph
from nx_invertibility.models.readers.cobra import read_cobra
from nx_invertibility.models.readers.matrix_files import holds_arrays, read_matrices
from nx_invertibility.models.readers.metabolism import Currency, Metabolism, metabolite_graph
from nx_invertibility.models.readers.model_kind import model_format
from nx_invertibility.models.readers.text_formats import antimony_to_sbml, read_toml

if TYPE_CHECKING:
    from nx_invertibility.models.linear import LinearSystem
    from nx_invertibility.models.ode import OdeModel

_HEAD_BYTES = 2**16


def read_model(
    path: str | os.PathLike[str], *, condition: str | None = None, member: str | None = None
) -> "OdeModel | LinearSystem":
    """Read a model in SBML, PEtab, Antimony or TOML, or the matrices of a linear system.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed or an archive. For PEtab, give the problem's YAML file.
        A COMBINE archive opens at its master file. The format is detected from the content.
    condition : str, optional
        One of a PEtab problem's ``model.conditions``; in version 2 these are the experiments.
        Its values, its pre-equilibration and its observable parameters are applied. If the
        problem has only one condition, that is the default.
    member : str, optional
        The file to read, in an archive that holds several; or the struct, in a MAT-file.

    Returns
    -------
    OdeModel
        States and parameters have the file's ids; a reaction's local parameter is called
        ``reaction_parameter``. A species is a concentration unless it has only substance units.
        Assignment rules and functions are written out. PEtab's observables are the outputs.
    LinearSystem
        For a ``.mat`` or ``.npz`` file. It holds A, B, C and perhaps D, with the sampling time as
        ``dt`` or ``Ts`` in discrete time; or the M, K and perhaps C of a structure.

    Raises
    ------
    FormatError
        If the file is broken or invalid, has no kinetics (use `read_network` for those), or
        has algebraic rules that cannot be solved; or if there is no such condition.
    ImportError
        For Antimony, if the extra ``antimony`` is not installed.
    OSError
        If a file cannot be opened.

    Warns
    -----
    InvertibilityWarning
        For events that depend on the states, delays, fast reactions and whatever else the
        equations leave out; and if a pre-equilibration reaches no steady state.

    See Also
    --------
    influence_graph, algebraic_invertibility, read_network, simulate

    References
    ----------
    .. [1] Hucka et al. (2003). The systems biology markup language (SBML): a medium for
       representation and exchange of biochemical network models. Bioinformatics 19, 524-531.
    .. [2] Schmiester et al. (2021). PEtab: interoperable specification of parameter estimation
       problems in systems biology. PLoS Computational Biology 17, e1008646.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "chain.toml")
    ...     _ = path.write_text('[rhs]\\nx = "-k*x"\\ny = "k*x - y"')
    ...     nxi.read_model(path).rhs["y"]
    k*x - y
    """
    document = unpack(Document(os.fspath(path), Path(path).read_bytes(), member=member))
    if holds_arrays(document):
        with _as_format_errors(document.source):
            if condition is not None:
                raise ValueError("Matrices have no conditions. Drop condition= (--condition).")
            return read_matrices(document)
    if document.member is not None:
        raise document.error(f"This is no archive, so it has no member {member!r}. Drop member=.")
    model = model_equations(document, condition=condition)
    if model is None:
        raise FormatError(
            "The model has reactions but no rate laws, hence no equations. "
            "read_network gives its substrate → product graph.",
            os.fspath(path),
        )
    return model


def model_equations(
    document: Document, *, format: str | None = None, condition: str | None = None
) -> "OdeModel | None":
    """Return an unpacked model file's equations, or None if the model has no kinetics.

    `format` is the result of `model_format`, if the caller has it already.
    """
    with _as_format_errors(document.source):
        model = _read(document, format, condition, equilibrate=True)
    return None if isinstance(model, Metabolism) else model


def model_graph(
    document: Document,
    *,
    format: str | None = None,
    currency: Currency = None,
    condition: str | None = None,
) -> nx.DiGraph:
    """Return a model file's influence graph or, without kinetics, its substrate → product graph.

    `currency` applies only to the second kind. It names the metabolites to leave out; True or
    "default" means the usual ones.
    """
    with _as_format_errors(document.source):
        model = _read(document, format, condition, equilibrate=False)
        if isinstance(model, Metabolism):
            return metabolite_graph(model, currency)
        if currency:
            raise ValueError(
                "Currency metabolites can be left out only of a model without kinetics; here the "
                "rate laws decide the edges. Drop currency= (--currency)."
            )
        return influence_graph(model)


@contextmanager
def _as_format_errors(source: str) -> Iterator[None]:
    """Convert a ValueError in the block to a `FormatError` that names the file."""
    try:
        yield
    except FormatError:
        raise
    except ValueError as error:
        raise FormatError(str(error), source) from None
    except RecursionError:
        raise FormatError("The content is nested too deeply. Simplify it.", source) from None


def _read(
    document: Document, format: str | None, condition: str | None, *, equilibrate: bool
) -> "OdeModel | Metabolism":
    source, data = document.source, document.data
    if not data.strip():
        raise ValueError("The file is empty. Export or download the model again.")
    format = (
        format or model_format(document.name, data[:_HEAD_BYTES]) or _format_by_extension(source)
    )
    if condition is not None and format not in ("petab", None):
        raise ValueError(
            f"Only a PEtab problem has conditions such as {condition!r}. Give the problem's YAML "
            "file, or drop condition= (--condition)."
        )
    match format:
        case "sbml":
            return _read_sbml(data, source)
        case "petab":
            return _read_petab(document, condition, equilibrate=equilibrate)
        case "antimony":
            return _read_antimony(document)
        case "cobra":
            return read_cobra(data, source)
        case "toml":
            return read_toml(data, source)
    raise ValueError(
        "This is no model file: not SBML, a PEtab problem's YAML, a model in Antimony, TOML or "
        "COBRA JSON, or matrices in a .mat or .npz file. A network goes through read_network "
        "and network_model (--dynamics)."
    )


def _format_by_extension(source: str) -> str | None:
    """Choose a reader for a file of undetected format, so that the reader can report the fault."""
    suffixes = Path(source.lower()).suffixes
    return "sbml" if ".xml" in suffixes else "cobra" if ".json" in suffixes else None


def _read_sbml(data: bytes, source: str) -> "OdeModel | Metabolism":
    from nx_invertibility.models.readers.sbml.checked_document import read_document
    from nx_invertibility.models.readers.sbml.fluxes import has_kinetics, read_metabolism

    document = read_document(data, source)
    if not has_kinetics(document.getModel()):
        return read_metabolism(document.getModel(), source)
    from nx_invertibility.models.ode import OdeModel
    from nx_invertibility.models.readers.sbml.equations import read_system

    system = read_system(document.getModel(), source)
    system.sbml = data
    return OdeModel._from_system(system)


def _read_antimony(document: Document) -> "OdeModel | Metabolism":
    sbml = antimony_to_sbml(document)
    try:
        return _read_sbml(sbml, document.source)
    except FormatError as error:
        # Drop the line number, which refers to the generated SBML.
        raise document.error(error.args[0]) from None


def _read_petab(document: Document, condition: str | None, *, equilibrate: bool) -> "OdeModel":
    from nx_invertibility.models.readers.petab.condition_model import assemble
    from nx_invertibility.models.readers.petab.problem_file import Problem
    from nx_invertibility.models.readers.sbml.checked_document import read_document
    from nx_invertibility.models.readers.sbml.equations import read_system

    problem = Problem(document)
    file = problem.model_file()
    with _as_format_errors(file.source):
        sbml = read_document(file.data, file.source)
        system = read_system(sbml.getModel(), file.source)
    system.sbml = file.data
    return assemble(problem, system, condition, equilibrate=equilibrate)
