"""The substrate → product graph of a metabolic model, which has flux bounds but no kinetics.

*Currency metabolites*, such as water and ATP, take part in so many reactions that users often leave
them out.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import product
from typing import NamedTuple, TypeAlias

import networkx as nx

from nx_invertibility.errors import did_you_mean

# The currency metabolites to leave out: their names, or True for the usual ones.
Currency: TypeAlias = bool | str | Iterable[str] | None

# BiGG's ids for water, protons, small inorganic molecules and the common carriers.
_USUAL_CURRENCY = "h h2o pi ppi co2 o2 nh4 atp adp amp nad nadh nadp nadph fad fadh2 coa"
_BRACKETED_COMPARTMENT = re.compile(r"(\[\w+\]|__91__\w+__93__)$")


class Reaction(NamedTuple):
    """A reaction's net stoichiometry, negative for substrates, and the bounds of its flux."""

    name: str
    stoichiometry: Mapping[str, float]
    lower: float
    upper: float


class Metabolism(NamedTuple):
    """Each metabolite with its compartment and its display name, and the reactions."""

    compartments: Mapping[str, str]
    reactions: list[Reaction]
    display_names: Mapping[str, str]


def metabolite_graph(metabolism: Metabolism, currency: Currency) -> nx.DiGraph:
    """Join each substrate to each product, in the directions that the bounds allow."""
    left_out = _currency_metabolites(metabolism.compartments, currency)
    graph = nx.DiGraph(inputs=[], sensors=[])
    kept = (name for name in metabolism.compartments if name not in left_out)
    graph.add_nodes_from(kept, kind="state")
    for id, display_name in metabolism.display_names.items():
        if id in graph and display_name not in ("", id):
            graph.nodes[id]["display_name"] = display_name
    for name, stoichiometry, lower, upper in metabolism.reactions:
        if not lower <= upper:
            raise ValueError(
                f"The flux bounds of {name!r} are {lower} and {upper}. "
                "Give it two numbers, the lower one first."
            )
        substrates = [node for node, count in stoichiometry.items() if count < 0 and node in graph]
        products = [node for node, count in stoichiometry.items() if count > 0 and node in graph]
        if upper > 0:
            graph.add_edges_from(product(substrates, products))
        if lower < 0:
            graph.add_edges_from(product(products, substrates))
    return graph


def usual_currency(metabolites: Iterable[str]) -> list[str]:
    """List the metabolites that ``currency=True`` leaves out. Ids must end in a compartment."""
    compartments = {name: name.rpartition("_")[2] for name in metabolites}
    usual = _metabolites_by_name(compartments).get("default", ())
    return [name for name in compartments if name in usual]


def _metabolites_by_name(compartments: Mapping[str, str]) -> dict[str, set[str]]:
    """Map each accepted name to its metabolites, and "default" to the usual currency.

    ``"atp_c"`` stands for one metabolite, and ``"atp"`` for ATP in every compartment.
    """
    by_name = defaultdict(set)
    for metabolite, compartment in compartments.items():
        for spelling in (metabolite, metabolite.removeprefix("M_")):
            bare = _BRACKETED_COMPARTMENT.sub("", spelling).removesuffix(f"_{compartment}")
            by_name[spelling].add(metabolite)
            by_name[bare].add(metabolite)
    if usual := set().union(*(by_name.get(name, ()) for name in _USUAL_CURRENCY.split())):
        by_name["default"] = usual
    return by_name


def _currency_metabolites(compartments: Mapping[str, str], currency: Currency) -> set[str]:
    if currency is None or currency is False:
        return set()
    by_name = _metabolites_by_name(compartments)
    if currency is True:
        currency = "default"
    left_out: set[str] = set()
    for name in [currency] if isinstance(currency, str) else currency:
        if name == "default" and name not in by_name:
            raise ValueError(
                "The model has none of the usual currency metabolites under their BiGG ids, "
                "such as 'atp_c'. Name the ones to leave out."
            )
        if name not in by_name:
            hint = did_you_mean(name, by_name) or " Give ids such as 'atp' or 'atp_c'."
            raise ValueError(f"The currency metabolite {name!r} is not in the model.{hint}")
        left_out |= by_name[name]
    return left_out
