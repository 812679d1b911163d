"""What all plots share: the colours, the formatting of labels, and saving to a file."""

import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from nx_invertibility.extras import needs_extra
from nx_invertibility.files.output import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#999999"

# Yellow is left out: a thin line of it vanishes on white.
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK)


def colour(index: int) -> str:
    """Return the palette's colour for the series with this index. The palette repeats."""
    return PALETTE[index % len(PALETTE)]


def shortened(label: object, longest: int) -> str:
    """Return a label's text, without its middle where it has more than `longest` characters."""
    text = str(label)
    if len(text) <= longest:
        return text
    tail = (longest - 1) // 2
    return f"{text[: longest - 1 - tail]}…{text[len(text) - tail :]}"


def percentage(probability: float) -> str:
    """Format a probability in whole percent, without ever rounding it up to 100%."""
    return "> 99%" if probability > 0.99 else f"{probability:.0%}"


def plain_label(label: object) -> str:
    """Escape a user's label so that matplotlib shows it literally, on one line."""
    text = _on_one_line(label)
    # A legend skips a label that starts with an underscore, unless a zero-width space leads it.
    lead = "\u200b" if text.startswith("_") else ""
    return lead + text.replace("$", r"\$")


def short_labels(labels: Iterable[object], longest: int) -> list[str]:
    """Shorten and escape the labels of one picture, keeping all of them distinct.

    A long label loses its middle, unless that would make it equal to another label. Then the part
    in which the two differ is kept.
    """
    labels = list(labels)
    texts = list(map(_on_one_line, labels))
    for indices in _repeats(texts):
        if len({type(labels[index]) for index in indices}) > 1:  # keeps 1 and "1" apart
            for index in indices:
                texts[index] = _on_one_line(repr(labels[index]))
    short = [shortened(text, longest) for text in texts]
    for indices in _repeats(short):
        alike = [texts[index] for index in indices]
        if len(set(alike)) > 1:
            for index, text in zip(indices, _around_differences(alike, longest), strict=True):
                short[index] = text
    while repeats := _repeats(short):
        for number, index in enumerate(repeats[0], 1):
            short[index] += f" #{number}"
    return list(map(plain_label, short))


def _on_one_line(label: object) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(label))


def _repeats(texts: list[str]) -> list[list[int]]:
    """Return the indices of each text that occurs more than once."""
    indices = defaultdict(list)
    for index, text in enumerate(texts):
        indices[text.strip()].append(index)
    return [same for same in indices.values() if len(same) > 1]


def _around_differences(texts: list[str], longest: int) -> list[str]:
    """Keep the start of each text, and the part where it differs from the most similar text."""
    head = longest // 3
    width = longest - head - 2
    windows = []
    for text in texts:
        parting = max(_common_length(text, other) for other in texts if other != text)
        start = max(head, min(parting - width // 2, len(text) - width))
        gap, rest = "…" * (start > head), "…" * (start + width < len(text))
        windows.append(f"{text[:head]}{gap}{text[start : start + width]}{rest}")
    return windows


def _common_length(first: str, second: str) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((index for index, (a, b) in pairs if a != b), min(len(first), len(second)))


def picture_format(path: str | os.PathLike[str]) -> str:
    """Return the format that the path's suffix names."""
    with needs_extra("plot"):
        from matplotlib.backend_bases import FigureCanvasBase

    suffix = Path(path).suffix.removeprefix(".").lower()
    # PGF would hand the labels to LaTeX.
    if suffix == "pgf" or suffix not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(
            f"{os.fspath(path)} names no picture format. End it with .png, .pdf or .svg."
        )
    return suffix


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a figure in the format of the path's suffix. A failure leaves an old file intact."""
    suffix = picture_format(path)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=suffix, dpi=150, bbox_inches="tight")
