"""Reader for COBRA's JSON form of a metabolic model, as BiGG and COBRApy write it."""

import json
import math
from typing import Any

from nx_invertibility.errors import FormatError, did_you_mean
from nx_invertibility.files.decoding import decode
from nx_invertibility.models.readers.metabolism import Metabolism, Reaction


def read_cobra(data: bytes, source: str) -> Metabolism:
    """Return the metabolites and reactions of a COBRA JSON file."""
    try:
        model = json.loads(decode(data, source))
    except json.JSONDecodeError as error:
        message = f"The JSON is broken: {error.msg}. Check that the file is complete."
        raise FormatError(message, source, error.lineno) from None
    metabolites = _entries_by_id(model, "metabolites")
    compartments = {
        name: str(metabolite.get("compartment") or name.rpartition("_")[2])
        for name, metabolite in metabolites.items()
    }
    reactions = _entries_by_id(model, "reactions")
    return Metabolism(
        compartments,
        [_reaction(name, entry, compartments) for name, entry in reactions.items()],
        {id: " ".join(str(entry.get("name") or "").split()) for id, entry in metabolites.items()},
    )


def _entries_by_id(model: Any, key: str) -> dict[str, dict[str, Any]]:
    entries = model.get(key) if isinstance(model, dict) else None
    if not isinstance(entries, list):
        raise ValueError(f"A COBRA model has a list of {key!r}; this has none. Export it again.")
    by_id = {}
    for number, entry in enumerate(entries, 1):
        name = entry.get("id") if isinstance(entry, dict) else None
        if not isinstance(name, str):
            raise ValueError(f"Entry {number} of {key!r} has no 'id'. Give it one, as text.")
        if name in by_id:
            raise ValueError(f"Two {key} have the id {name!r}. Rename one.")
        by_id[name] = entry
    return by_id


def _reaction(name: str, entry: dict[str, Any], compartments_by_id: dict[str, str]) -> Reaction:
    def number(value: Any, what: str) -> float:
        # Strict JSON has no infinity, so COBRApy writes it as text.
        try:
            result = float(value)
        except (TypeError, ValueError, OverflowError):
            result = math.nan
        if math.isnan(result):
            raise ValueError(f"In the reaction {name!r}, {what} is no number. Give it one.")
        return result

    participants = entry.get("metabolites")
    if not isinstance(participants, dict):
        raise ValueError(f"The reaction {name!r} has no table of 'metabolites'. Give it one.")
    for metabolite in participants:
        if metabolite not in compartments_by_id:
            hint = did_you_mean(metabolite, compartments_by_id) or " Add it to 'metabolites'."
            raise ValueError(f"The reaction {name!r} names {metabolite!r}, no metabolite.{hint}")
    return Reaction(
        name,
        {key: number(count, f"the coefficient of {key!r}") for key, count in participants.items()},
        number(entry.get("lower_bound", 0), "'lower_bound'"),
        number(entry.get("upper_bound", math.inf), "'upper_bound'"),
    )
