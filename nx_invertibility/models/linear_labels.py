"""Naming a linear system's states, inputs and outputs, by DataFrame labels or by number.

Users' pickles refer to `SignalNames` by this module, so the class must not move.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

from scipy import sparse

from nx_invertibility.wording import listing

# The labels of rows or columns; None if they are only numbered from 0.
Labels: TypeAlias = list[Hashable] | None


@dataclass(frozen=True)
class SignalNames:
    """The ids of a system's signals. They are distinct, unless an output is exactly a state.

    `display_names` holds the labels that could not become ids because another signal has them.
    """

    states: list[Hashable]
    inputs: list[Hashable]
    outputs: list[Hashable]
    display_names: dict[Hashable, str]


def signal_names(C: Any, D: Any, states: Labels, inputs: Labels, outputs: Labels) -> SignalNames:
    """Use each signal's label as its id, or a numbered id if the label is missing or taken."""
    for kind, labels in (("state", states), ("input", inputs), ("output", outputs)):
        if repeated := [label for label, count in Counter(labels or ()).items() if count > 1]:
            raise ValueError(f"Several {kind}s are labelled {repeated[0]!r}. Rename them.")
    state_ids = states or list[Hashable](range(C.shape[1]))
    position_of = {state: position for position, state in enumerate(state_ids)}
    reserved = {*state_ids, *(inputs or ()), *(outputs or ())}
    display_names: dict[Hashable, str] = {}

    def fallback_id(name: str, label: Hashable) -> str:
        while name in reserved:
            name += "_"
        reserved.add(name)
        if isinstance(label, str):
            display_names[name] = label
        return name

    def is_usable(label: Hashable) -> bool:
        # A number that is also a state's label refers to that state.
        return isinstance(label, str) or (label is not None and label not in position_of)

    input_ids = [
        label if is_usable(label) else fallback_id(f"u{column}", label)
        for column, label in enumerate(inputs or [None] * D.shape[1])
    ]
    taken = set(input_ids)
    output_ids = []
    for row, label in enumerate(outputs or [None] * D.shape[0]):
        if label not in taken and label in position_of and _is_state(C, D, row, position_of[label]):
            output_ids.append(label)
        else:
            is_free = is_usable(label) and label not in taken
            output_ids.append(label if is_free else fallback_id(f"y{row}", label))
            taken.add(output_ids[-1])
    state_ids = [
        fallback_id(f"x[{position}]", state) if state in taken else state
        for position, state in enumerate(state_ids)
    ]
    return SignalNames(state_ids, input_ids, output_ids, display_names)


def _is_state(C: Any, D: Any, row: int, state: int) -> bool:
    """Say whether the output in `row` is exactly the state at this index."""
    weights, feedthrough = sparse.coo_array(C[[row]]), sparse.coo_array(D[[row]])
    return (weights.col.tolist(), weights.data.tolist(), feedthrough.nnz) == ([state], [1], 0)


def control_labels(system: Any, kind: str) -> Labels:
    """Return python-control's labels of one kind of signal, unless they are its defaults."""
    labels = list(getattr(system, f"{kind}_labels", None) or ())
    letter = {"state": "x", "input": "u", "output": "y"}[kind]
    return None if labels == [f"{letter}[{number}]" for number in range(len(labels))] else labels


def align_tables(A: Any, B: Any, C: Any, D: Any) -> tuple[list[Any], list[Labels]]:
    """Reorder B, C and D to match by label. Return all four, and the signals' labels.

    The labels are those of the states, the inputs and the outputs.
    """
    states = _state_labels(A)
    inputs = _labels(B, "columns") or _labels(D, "columns")
    outputs = next((_labels(M, "index") for M in (C, D) if _has_labelled_rows(M)), None)
    B = _reordered("B", B, "index", states)
    C = _reordered("C", C, "columns" if hasattr(C, "columns") else "index", states)
    if hasattr(D, "columns"):
        D = _reordered("D", _reordered("D", D, "index", outputs), "columns", inputs)
    return [A, B, C, D], [states, inputs, outputs]


def _has_labelled_rows(table: Any) -> bool:
    return hasattr(table, "columns") and _labels(table, "index") is not None


def _labels(table: Any, axis: str) -> Labels:
    given = getattr(table, axis, None)
    # A list has a method called `index`.
    labels = [] if given is None or callable(given) else list(given)
    return None if labels == list(range(len(labels))) else labels


def _state_labels(A: Any) -> Labels:
    if not hasattr(A, "columns"):
        return None
    rows, columns = list(getattr(A, "index", ())), list(A.columns)
    # pandas reads numeric labels from a CSV file as numbers in the index, but as text in the
    # header.
    row_texts, column_texts = list(map(str, rows)), list(map(str, columns))
    if row_texts == column_texts:
        return _labels(A, "index")
    if set(row_texts) == set(column_texts):
        raise ValueError("A's rows and columns are in different orders. Use A[A.index].")
    by_row, by_column = _labels(A, "index"), _labels(A, "columns")
    if by_row and by_column and len(rows) == len(columns) and set(row_texts) & set(column_texts):
        unmatched = sorted(set(row_texts) ^ set(column_texts))
        raise ValueError(
            f"A's rows and columns differ in the labels {listing(unmatched)}. Match them."
        )
    return by_column or by_row


def _reordered(name: str, table: Any, axis: str, wanted: Labels) -> Any:
    """Reorder one axis of a DataFrame to `wanted`. If no label matches, keep the order."""
    labels = _labels(table, axis)
    if labels is None or wanted is None or len(labels) != len(wanted):
        return table
    position_of = {str(label): position for position, label in enumerate(labels)}
    missing = [label for label in wanted if str(label) not in position_of]
    if len(missing) == len(wanted) or not hasattr(table, "take"):
        return table
    if missing:
        raise ValueError(
            f"{name} has no {'row' if axis == 'index' else 'column'} labelled "
            f"{listing(missing, 'or', write=repr)}. Label it like the other matrices."
        )
    return table.take([position_of[str(label)] for label in wanted], axis=axis)
