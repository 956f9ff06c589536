"""The notation of each column that an input stores as text, found when it is first needed."""

from collections.abc import Callable, Iterable, Mapping

import pyarrow as pa

from obligor.tables.glossary import Content, Header
from obligor.tables.options import FormatOptions, Notation
from obligor.tables.values.survey import Survey

Texts = Iterable[Mapping[str, pa.Array]]  # the columns of text of each batch


def survey_of(texts: Texts, columns: Header, has_semicolons: bool = False) -> Survey:
    trusted = [name for name in columns.names if columns.content_of(name) is Content.NUMBER]
    dated = [
        name
        for name in columns.names
        if columns.content_of(name) is Content.DATE or columns.may_hold_dates(name)
    ]
    survey = Survey(trusted=trusted, dated=dated, has_semicolons=has_semicolons)
    for batch in texts:
        for name, text in batch.items():
            content = columns.content_of(name)
            if content is not Content.DATE:
                survey.of(name).look_at_numbers(text)
            if content is not Content.NUMBER or columns.may_hold_dates(name):
                survey.of(name).look_at_dates(text)
    return survey


class Notations:
    """Each column's notation, which is surveyed at most once, and never if a layout pins it."""

    def __init__(self, survey: Callable[[str], Survey], options: FormatOptions) -> None:
        """Keep `survey`, which takes a column's name and may cover other columns too."""
        self._survey, self._options = survey, options
        self.known = dict(options.notations)

    def of(self, name: str) -> Notation:
        if name not in self.known:
            survey = self._survey(name)
            survey.of(name)
            self.known = survey.notations(self._options) | self.known
        return self.known[name]
