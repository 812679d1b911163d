"""The options that the commands on a model's time courses share: reconstruct, locate and design."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import nx_invertibility as nxi
from nx_invertibility.cli.nodes import model_ids
from nx_invertibility.cli.sources import Command, locate
from nx_invertibility.drawing.style import picture_format

if TYPE_CHECKING:
    from nx_invertibility.models.names import Model, Names

FILE = click.Path(dir_okay=False, path_type=Path)


def _entries(text: str) -> Iterator[tuple[str, str | None]]:
    """Split ``a,b=2`` into names, each with what follows its equals sign."""
    seen = set()
    for entry in text.split(","):
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not name:
            raise click.BadParameter(f"{entry!r} lacks a name.")
        if name in seen:
            raise click.BadParameter(f"{name!r} is given twice. Keep one.")
        seen.add(name)
        yield name, value if equals else None


def _number(name: str, text: str | None) -> float:
    if text is None:
        raise click.BadParameter(
            f"{name!r} is not NAME=NUMBER. Write x1=0.5,x2=3, with decimal points."
        )
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r}, for {name!r}, is not a number.") from None


def named_numbers(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """Read ``x1=0.5,x2=3``."""
    return None if text is None else {name: _number(name, value) for name, value in _entries(text)}


def number_or_named(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Read one number for all, or ``x2=0.01,x4=0.5``."""
    # A bare list is refused: 1,5 may as well be one number with a decimal comma.
    try:
        return None if text is None else float(text)
    except ValueError:
        if text is not None and "=" in text:
            return named_numbers(context, option, text)
        raise click.BadParameter(
            f"{text!r} is neither one number, as in 0.01, nor one for each name, as in "
            "x2=0.01,x4=0.5."
        ) from None


def _noise_levels(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Read what `number_or_named` does, and shares such as ``5%`` or ``x2=5%``."""
    if text is None or "%" not in text:
        return number_or_named(context, option, text)
    if "=" not in text:
        return text
    return {
        name: level if level and level.endswith("%") else _number(name, level)
        for name, level in _entries(text)
    }


def _noise_models(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    return dict(_entries(text)) if text is not None and "=" in text else text


def penalty_option(default: str, help: str) -> Callable[[Command], Command]:
    """Return the option that names the inputs' prior."""
    choices = click.Choice(["auto", "smooth", "rough", "steps", "pulses", "derivative", "norm"])
    return click.option("--penalty", type=choices, default=default, show_default=True, help=help)


def picture_path(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    """Refuse a picture that could not be written, before the work starts."""
    if path:
        picture_format(path)
    return path


def _unknown(_: click.Context, __: click.Parameter, text: str | None) -> dict[str, float | None]:
    entries = _entries(text) if text is not None else ()
    return {name: None if guess is None else _number(name, guess) for name, guess in entries}


def known_sources(_: click.Context, __: click.Parameter, text: str | None) -> dict[str, str]:
    """Read ``a,b=2,c=@FILE`` as each known input's source, still as text."""
    return {} if text is None else {name: source or name for name, source in _entries(text)}


def _doses(_: click.Context, __: click.Parameter, text: str | None) -> dict[str, Any]:
    """Read ``gut=100@0,gut=50@12,blood=@FILE`` as pairs of times and amounts, and paths."""
    doses: dict[str, Any] = {}
    for entry in text.split(",") if text is not None else ():
        name, _equals, dose = (part.strip() for part in entry.partition("="))
        amount, _at, time = dose.partition("@")
        if not name or not time:
            raise click.BadParameter(
                f"{entry!r} is neither NAME=AMOUNT@TIME, as in gut=100@0,gut=50@12, nor NAME=@FILE."
            )
        if name in doses and (not amount or isinstance(doses[name], Path)):
            raise click.BadParameter(f"{name!r} has a file and other doses. Put all in the file.")
        if amount:
            times, amounts = doses.setdefault(name, ([], []))
            times.append(time)
            amounts.append(_number(name, amount))
        else:
            doses[name] = Path(time)
    return doses


def _columns(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """Read ``DV=blood,AMT:1=gut``."""
    columns: dict[str, Any] = {}
    for key, name in _entries(text) if text is not None else ():
        header, _colon, kind = key.rpartition(":")
        if name is None:
            raise click.BadParameter(f"{key!r} is not HEADER=NAME, as in DV=blood.")
        if not (header and kind.isdecimal()):
            columns[key] = name or None
        elif isinstance(kinds := columns.setdefault(header, {}), dict):
            kinds[int(kind)] = name or None
        else:
            raise click.BadParameter(f"{header!r} is given both whole and by number. Keep one.")
    return columns or None


def _initial(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    return text if text == "steady" else named_numbers(context, option, text)


def _bounds(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    bounds = {}
    for name, pair in _entries(text) if text is not None else ():
        if pair is None or pair.count(":") != 1:
            raise click.BadParameter(
                f"{name!r} needs NAME=LOW:HIGH, as in beta=0:5. Leave an end empty for no bound."
            )
        ends = (end.strip() for end in pair.split(":"))
        bounds[name] = tuple(_number(name, end) if end else None for end in ends)
    return bounds


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def _dynamics(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """Read a name, or ``node=-k*x;edge=weight*x_u``."""
    if text is None or "=" not in text:
        return text
    parts = (part.partition("=") for part in text.split(";"))
    return {name.strip(): formula for name, _, formula in parts}


def _network_parameters(_: click.Context, __: click.Parameter, text: str | None) -> dict[str, Any]:
    """Read ``decay=0.1,weight=capacity``."""
    parameters: dict[str, Any] = known_sources(_, __, text)
    for name, source in parameters.items():
        with suppress(ValueError):
            parameters[name] = float(source)
    return parameters


network_options = _together(
    click.option(
        "--dynamics",
        metavar="NAME",
        callback=_dynamics,
        help="MODEL is a network file, with diffusion, linear, swing, kuramoto or sis dynamics, "
        "or with 'node=FORMULA;edge=FORMULA'.",
    ),
    click.option(
        "--parameters",
        metavar="VALUES",
        callback=_network_parameters,
        help="Those of the dynamics, as numbers or attributes: decay=0.1,weight=capacity.",
    ),
    click.option(
        "--directed/--undirected",
        default=None,
        help="Take a network's edges as written, or both ways.  [default: as the file declares]",
    ),
)
condition_option = click.option(
    "--condition", metavar="ID", help="A PEtab problem's experimental condition."
)
shared_inputs_option = click.option(
    "--shared-inputs", is_flag=True, help="All experiments have one course of the inputs."
)
member_option = click.option("--member", metavar="NAME", help="Which model of an archive.")
known_option = click.option(
    "--known",
    metavar="INPUTS",
    callback=known_sources,
    help="Known inputs: NAME for the column of that name, NAME=COLUMN, NAME=NUMBER or NAME=@FILE.",
)
doses_option = click.option(
    "--doses",
    metavar="DOSES",
    callback=_doses,
    help="Amounts added to states at set times: gut=100@0,gut=50@12, or gut=@FILE.",
)
unknown_option = click.option(
    "--unknown",
    metavar="NAMES",
    callback=_unknown,
    help="Initial values and parameters to estimate too; k=2 gives a first guess.",
)
initial_option = click.option(
    "--initial",
    metavar="VALUES",
    callback=_initial,
    help="Initial values that replace the model's: x1=0.5,x2=3. 'steady' starts at rest.",
)
start_option = click.option("--start", type=float, help="Time of the initial state.  [default: 0]")
encoding_option = click.option("--encoding", help="The tables' encoding, if it cannot be told.")

# A command takes these as ``**options``, and hands them to `fit_arguments`.
fit_options = _together(
    click.argument("source", metavar="MODEL"),
    click.argument("table", metavar="[DATA.csv]...", type=FILE, nargs=-1),
    click.option(
        "--columns",
        metavar="NAMES",
        callback=_columns,
        help="The model's names for headers: DV=blood, or by DVID or CMT, AMT:1=gut. "
        "AMT= leaves a column out.",
    ),
    click.option("--sensors", metavar="NAMES", help="The columns to use.  [default: all]"),
    click.option("--time", metavar="COLUMN", help="The column of times, if not called time or t."),
    click.option(
        "--time-unit",
        metavar="UNIT",
        help="The model's unit of time, for dates and clock times: s, min, h, day, week.",
    ),
    click.option(
        "--detection-limit",
        metavar="LIMIT",
        callback=number_or_named,
        help="The limit that cells such as BLQ and <LOQ lie below: 0.2, or x2=0.2,x4=5.",
    ),
    click.option(
        "--noise",
        metavar="LEVEL",
        callback=_noise_levels,
        help="Standard deviation of a measurement: 0.01, 5%, or x2=0.01,x4=5%.  "
        "[default: columns such as x2_sd, else estimated]",
    ),
    click.option(
        "--noise-model",
        metavar="NAME",
        callback=_noise_models,
        help="auto, normal, combined, lognormal, poisson, negative_binomial, correlated or "
        "student; or one for each sensor, as in x2=poisson.  [default: auto]",
    ),
    click.option(
        "--process-noise",
        metavar="LEVELS",
        callback=number_or_named,
        help="How far states drift from the model for each root of time: 0.01, or x1=0.01,x3=0.2.",
    ),
    known_option,
    doses_option,
    unknown_option,
    click.option(
        "--bounds",
        metavar="RANGES",
        callback=_bounds,
        help="Bounds on inputs and unknown values: beta=0:,k=1:5.",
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
        help="No step of the inputs' grid exceeds the span over this.",
    ),
    click.option("--time-limit", type=float, metavar="SECONDS", help="Give up after this long."),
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
    """Take MODEL and the options for reading it out of `options`. Also list the files read."""
    path = locate(options.pop("source"))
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
    courses = [Path(source[1:]) for source in options["known"].values() if source.startswith("@")]
    courses += [source for source in options["doses"].values() if isinstance(source, Path)]
    return model, [path, *options.get("table", ()), *courses]


def names_of(model: "Model") -> "Names":
    """Return what resolves the names in the options. Like the tables, it loads SciPy, so late."""
    from nx_invertibility.models.names import Names

    return Names(model)


def known_inputs(sources: dict[str, str], encoding: str | None) -> dict[str, Any]:
    """Turn what --known gives into numbers and files. What stays text names a column."""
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
    """Return the library's keywords, `times` and `data` too, for what is left of `options`."""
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
    ids = None if sensors is None else model_ids(sensors, names_of(model).sensor_id)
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
