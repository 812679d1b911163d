"""The options shared by the commands that simulate a model: design, reconstruct, locate, repair."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import nx_invertibility as nxi
from nx_invertibility.cli import option_parsers
from nx_invertibility.cli.node_arguments import parse_model_ids
from nx_invertibility.cli.sources import Command, resolve_path
from nx_invertibility.drawing.style import picture_format

if TYPE_CHECKING:
    from nx_invertibility.models.names import Model, Names

FILE = click.Path(dir_okay=False, path_type=Path)


def penalty_option(default: str, help: str) -> Callable[[Command], Command]:
    """Return the option that names the inputs' prior."""
    choices = click.Choice(["auto", "smooth", "rough", "steps", "pulses", "derivative", "norm"])
    return click.option("--penalty", type=choices, default=default, show_default=True, help=help)


def check_picture_path(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    """Reject an unsupported picture format before the work starts."""
    if path:
        picture_format(path)
    return path


def _combine_options(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


network_options = _combine_options(
    click.option(
        "--dynamics",
        metavar="NAME",
        callback=option_parsers.parse_dynamics,
        help="Read MODEL as a network with these dynamics: diffusion, linear, swing, kuramoto, "
        "sis, or 'node=FORMULA;edge=FORMULA'.",
    ),
    click.option(
        "--parameters",
        metavar="VALUES",
        callback=option_parsers.parse_network_parameters,
        help="The parameters of the dynamics, as numbers or attribute names: "
        "decay=0.1,weight=capacity.",
    ),
    click.option(
        "--directed/--undirected",
        default=None,
        help="Read a network's edges as written, or in both directions.  [default: as the file "
        "declares]",
    ),
)
condition_option = click.option(
    "--condition", metavar="ID", help="A PEtab problem's experimental condition."
)
shared_inputs_option = click.option(
    "--shared-inputs", is_flag=True, help="All experiments have the same time course of the inputs."
)
member_option = click.option("--member", metavar="NAME", help="The model to read from an archive.")
known_option = click.option(
    "--known",
    metavar="INPUTS",
    callback=option_parsers.parse_known_inputs,
    help="Known inputs: NAME for the column of that name, NAME=COLUMN, NAME=NUMBER or NAME=@FILE.",
)
doses_option = click.option(
    "--doses",
    metavar="DOSES",
    callback=option_parsers.parse_doses,
    help="Amounts added to states at set times: gut=100@0,gut=50@12, or gut=@FILE.",
)
unknown_option = click.option(
    "--unknown",
    metavar="NAMES",
    callback=option_parsers.parse_unknowns,
    help="Initial values and parameters to estimate too. k=2 gives a first guess.",
)
initial_option = click.option(
    "--initial",
    metavar="VALUES",
    callback=option_parsers.parse_initial_state,
    help="Initial values that replace the model's: x1=0.5,x2=3. 'steady' starts at the "
    "steady state.",
)
start_option = click.option("--start", type=float, help="Time of the initial state.  [default: 0]")
encoding_option = click.option("--encoding", help="The tables' encoding.  [default: detected]")

# A command takes these as ``**options``, and hands them to `fit_arguments`.
fit_options = _combine_options(
    click.argument("source", metavar="MODEL"),
    click.argument("table", metavar="[DATA.csv]...", type=FILE, nargs=-1),
    click.option(
        "--columns",
        metavar="NAMES",
        callback=option_parsers.parse_columns,
        help="Map column headers to the model's names: DV=blood. AMT:1=gut applies to rows whose "
        "DVID or CMT is 1, and AMT= ignores a column.",
    ),
    click.option("--sensors", metavar="NAMES", help="The columns to use.  [default: all]"),
    click.option(
        "--time", metavar="COLUMN", help="The column of times.  [default: found by its header]"
    ),
    click.option(
        "--time-unit",
        metavar="UNIT",
        help="The model's unit of time, for dates and clock times: s, min, h, day, week.",
    ),
    click.option(
        "--detection-limit",
        metavar="LIMIT",
        callback=option_parsers.parse_number_or_named,
        help="The limit that cells such as BLQ and <LOQ lie below: 0.2, or x2=0.2,x4=5.",
    ),
    click.option(
        "--noise",
        metavar="LEVEL",
        callback=option_parsers.parse_noise_levels,
        help="Standard deviation of a measurement: 0.01, 5%, or x2=0.01,x4=5%.  "
        "[default: columns such as x2_sd, else estimated]",
    ),
    click.option(
        "--noise-model",
        metavar="NAME",
        callback=option_parsers.parse_noise_models,
        help="The noise distribution: auto, normal, combined, lognormal, poisson, "
        "negative_binomial, correlated or student. x2=poisson sets it for one sensor.  "
        "[default: auto]",
    ),
    click.option(
        "--process-noise",
        metavar="LEVELS",
        callback=option_parsers.parse_number_or_named,
        help="The standard deviation by which states drift from the model in one unit of time: "
        "0.01, or x1=0.01,x3=0.2.",
    ),
    known_option,
    doses_option,
    unknown_option,
    click.option(
        "--bounds",
        metavar="RANGES",
        callback=option_parsers.parse_bounds,
        help="Bounds on inputs and unknown values: beta=0:,k=1:5. An empty end means no bound.",
    ),
    click.option("--nonnegative", is_flag=True, help="Keep every state at or above zero."),
    initial_option,
    click.option(
        "--start",
        metavar="TIME",
        help="Time or date of the initial state.  [default: 0, or the first date]",
    ),
    click.option(
        "--intervals",
        type=click.IntRange(min=1),
        default=100,
        show_default=True,
        help="The least number of intervals in the inputs' time grid.",
    ),
    click.option(
        "--time-limit", type=float, metavar="SECONDS", help="Stop with an error after this time."
    ),
    click.option(
        "--progress/--no-progress",
        default=None,
        help="Show a progress bar.  [default: on a terminal, for long work]",
    ),
    network_options,
    condition_option,
    member_option,
    encoding_option,
)


def open_model(options: dict[str, Any]) -> "tuple[Model, list[Path]]":
    """Read MODEL, removing its options from `options`. Also return all input files' paths."""
    path = resolve_path(options.pop("source"))
    reading = {name: options.pop(name) for name in ("condition", "member")}
    dynamics, parameters, directed = map(options.pop, ("dynamics", "parameters", "directed"))
    model: Model
    if dynamics is None:
        if parameters or directed is not None:
            raise click.UsageError("--parameters, --directed and --undirected need --dynamics.")
        model = nxi.read_model(path, **reading)
    else:
        try:
            G = nxi.read_network(path, directed=directed, **reading)
        except nxi.FormatError as error:
            if "(--" not in str(error):
                raise
            raise ValueError(
                f"{error} That is an option of the command convert: save the network as GraphML "
                "with it, and give that file here."
            ) from None
        try:
            model = nxi.network_model(G, dynamics, **parameters)
        except TypeError as error:
            raise click.BadParameter(str(error), param_hint="--parameters") from None
    input_files = [
        Path(source[1:]) for source in options["known"].values() if source.startswith("@")
    ]
    input_files += [source for source in options["doses"].values() if isinstance(source, Path)]
    return model, [path, *options.get("table", ()), *input_files]


def names_of(model: "Model") -> "Names":
    """Return the lookup for a model's names. It imports SciPy, which --help must not load."""
    from nx_invertibility.models.names import Names

    return Names(model)


def known_inputs(sources: dict[str, str], encoding: str | None) -> dict[str, Any]:
    """Convert the values of --known to numbers and files. Any other text names a column."""
    from nx_invertibility.estimation.data.table import DataFile

    known: dict[str, Any] = dict(sources)
    for name, source in sources.items():
        if source.startswith("@"):
            known[name] = DataFile(source[1:], encoding)
        else:
            with suppress(ValueError):
                known[name] = float(source)
    return known


def fit_arguments(model: "Model", options: dict[str, Any]) -> dict[str, Any]:
    """Convert the options that `open_model` left into the library's keyword arguments."""
    from nx_invertibility.estimation.data.table import DataFile

    arguments = dict(options)
    tables, sensors, time, encoding = map(arguments.pop, ("table", "sensors", "time", "encoding"))
    arguments["known"] = known_inputs(options["known"], encoding)
    if not tables:
        if sensors is not None or time is not None:
            raise click.UsageError("--sensors and --time choose columns, so they need DATA.csv.")
        if isinstance(model, nxi.LinearSystem) or not (
            model._conditions.whole or model._conditions.measurements()
        ):
            raise click.UsageError("Missing argument 'DATA.csv'. Only PEtab has data of its own.")
        return arguments
    ids = None if sensors is None else parse_model_ids(sensors, names_of(model).sensor_id)
    if len(tables) == 1:
        return arguments | {"times": time, "data": DataFile(tables[0], encoding, ids)}
    if len({table.resolve() for table in tables}) < len(tables):
        raise click.UsageError("A data file is named twice, but is no new experiment. Keep one.")
    has_own_stems = len({table.stem for table in tables}) == len(tables)
    runs = {
        table.stem if has_own_stems else str(table): nxi.Experiment(
            time, DataFile(table, encoding, ids)
        )
        for table in tables
    }
    return arguments | {"experiments": runs}
