"""click callbacks that parse option values such as ``x1=0.5,x2=3`` or ``gut=100@0``."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import click


def _split_assignments(text: str) -> Iterator[tuple[str, str | None]]:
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


def _parse_number(name: str, text: str | None) -> float:
    if text is None:
        raise click.BadParameter(
            f"{name!r} is not NAME=NUMBER. Write x1=0.5,x2=3, with decimal points."
        )
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r}, for {name!r}, is not a number.") from None


def parse_named_numbers(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """Read ``x1=0.5,x2=3``."""
    return (
        None
        if text is None
        else {name: _parse_number(name, value) for name, value in _split_assignments(text)}
    )


def parse_number_or_named(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Read one number for all, or ``x2=0.01,x4=0.5``."""
    # A list without names is rejected: 1,5 could also be one number with a decimal comma.
    try:
        return None if text is None else float(text)
    except ValueError:
        if text is not None and "=" in text:
            return parse_named_numbers(context, option, text)
        raise click.BadParameter(
            f"{text!r} is neither one number, as in 0.01, nor one for each name, as in "
            "x2=0.01,x4=0.5."
        ) from None


def parse_noise_levels(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Read one number, one for each name, or percentages such as ``5%`` or ``x2=5%``."""
    if text is None or "%" not in text:
        return parse_number_or_named(context, option, text)
    if "=" not in text:
        return text
    return {
        name: level if level and level.endswith("%") else _parse_number(name, level)
        for name, level in _split_assignments(text)
    }


def parse_noise_models(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    return dict(_split_assignments(text)) if text is not None and "=" in text else text


def parse_unknowns(
    _: click.Context, __: click.Parameter, text: str | None
) -> dict[str, float | None]:
    entries = _split_assignments(text) if text is not None else ()
    return {name: None if guess is None else _parse_number(name, guess) for name, guess in entries}


def parse_known_inputs(_: click.Context, __: click.Parameter, text: str | None) -> dict[str, str]:
    """Read ``a,b=2,c=@FILE`` as each known input's source, still as text."""
    return (
        {} if text is None else {name: source or name for name, source in _split_assignments(text)}
    )


def parse_doses(_: click.Context, __: click.Parameter, text: str | None) -> dict[str, Any]:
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
            amounts.append(_parse_number(name, amount))
        else:
            doses[name] = Path(time)
    return doses


def parse_columns(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """Read ``DV=blood,AMT:1=gut``."""
    columns: dict[str, Any] = {}
    for key, name in _split_assignments(text) if text is not None else ():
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


def parse_initial_state(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    return text if text == "steady" else parse_named_numbers(context, option, text)


def parse_bounds(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    bounds = {}
    for name, pair in _split_assignments(text) if text is not None else ():
        if pair is None or pair.count(":") != 1:
            raise click.BadParameter(
                f"{name!r} needs NAME=LOW:HIGH, as in beta=0:5. Leave an end empty for no bound."
            )
        ends = (end.strip() for end in pair.split(":"))
        bounds[name] = tuple(_parse_number(name, end) if end else None for end in ends)
    return bounds


def parse_dynamics(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    """Read a name, or ``node=-k*x;edge=weight*x_u``."""
    if text is None or "=" not in text:
        return text
    parts = (part.partition("=") for part in text.split(";"))
    return {name.strip(): formula for name, _, formula in parts}


def parse_network_parameters(
    _: click.Context, __: click.Parameter, text: str | None
) -> dict[str, Any]:
    """Read ``decay=0.1,weight=capacity``."""
    parameters: dict[str, Any] = parse_known_inputs(_, __, text)
    for name, source in parameters.items():
        with suppress(ValueError):
            parameters[name] = float(source)
    return parameters
