"""The text of a result that ranks hypotheses: a headline, one line for each, and remarks."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any

from nx_invertibility.wording import html_table, labelled

# Less probable entries are left out of the text, and out of the choice of the next sensor.
NOTABLE_PROBABILITY = 0.01


class RankingText(ABC):
    """Writes a ranking as plain text and as HTML, from the parts that a subclass provides."""

    _display_names: Mapping[Any, str]

    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _entry_lines(self) -> list[str]: ...

    @abstractmethod
    def _remarks(self) -> list[str]: ...

    @abstractmethod
    def _further_warnings(self) -> list[str]:
        """List the warnings, except one that is the headline."""

    def __str__(self) -> str:
        return "\n".join([self._headline(), *self._entry_lines(), *self._remarks()])

    def _repr_html_(self) -> str:
        rows = {
            "Ranking": [line.strip() for line in self._entry_lines()],
            "Remarks": self._remarks(),
            "Warnings": self._further_warnings(),
        }
        return html_table(self._headline(), rows)

    def _label(self, id: Hashable) -> str:
        return labelled(id, self._display_names)


def misfit_text(misfit: float) -> str:
    return f"{misfit:.2f}" if misfit < 1000 else f"{misfit:.2g}"


def percent(share: float) -> str:
    """No probability is written as certain or as impossible."""
    return ">99%" if share > 0.99 else "<1%" if share < 0.01 else f"{share:.0%}"
