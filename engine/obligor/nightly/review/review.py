"""The review of a night's firms, which writes their table and the lists that are made from it."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.overrides import Overrides, OverrideUse
from obligor.models.scale import Scale
from obligor.nightly.firms import writing_firms
from obligor.nightly.records import Version
from obligor.nightly.review.groups import Groups
from obligor.nightly.review.overrides import OverrideReview
from obligor.nightly.review.watch import Watcher
from obligor.nightly.store import FIRMS, WATCH_LIST
from obligor.nightly.watch_rules import WatchRules
from obligor.tables.sinks import write_table


class LookBack(NamedTuple):
    """The earlier nights' data that the watch list needs."""

    versions: Mapping[str, Version]  # by span
    firms: Mapping[str, Path]  # by span
    last_list: Path | None


class Review:
    """The review of a night's firms: its watch list, its overrides and its groups.

    After `conclude`, `records` has the manifest's entries for what the review found.
    """

    def __init__(self, reports: Path, rules: WatchRules, overrides: Overrides | None) -> None:
        self._reports, self._rules = reports, rules
        self._watcher, self._groups = Watcher(rules) if rules.lists_any else None, Groups()
        self._overrides = None if overrides is None else OverrideReview(overrides)
        self.records: dict[str, Any] = {}
        self.tables: dict[str, pa.Table] = {}  # for the page, under the same keys

    @contextlib.contextmanager
    def taking_firms(self) -> Iterator[Any]:
        """Yield a function that takes the night's firms, some at a time."""
        with writing_firms(self._reports / FIRMS) as write:

            def take(firms: pa.Table) -> None:
                write(self._overrides.in_words(firms) if self._overrides else firms)
                self._groups.add(firms)
                if self._watcher:
                    self._watcher.add(firms)

            yield take

    def conclude(self, as_of: str, scale: Scale, back: LookBack, use: OverrideUse) -> None:
        if self._watcher:
            entries, entered, left = self._watcher.conclude(
                as_of, scale, back.firms, back.last_list
            )
            self._add(
                "watch_list",
                entries,
                {
                    "rules": self._rules.in_use,
                    "compared_with": dict(back.versions),
                    "firms": len(entries),
                    "entered": entered,
                    "left": left,
                }
                | {
                    n: pc.sum(entries[n], min_count=0).as_py()
                    for n in ("exposure", "expected_loss")
                },
                WATCH_LIST,
                "watch_list.csv",
            )
        if self._overrides:
            self._add("overrides", *self._overrides.conclude(use), "overrides.csv")
        if groups := self._groups.conclude():
            self._add("groups", *groups, "groups.parquet")

    def _add(self, key: str, table: pa.Table, record: Mapping[str, Any], *files: str) -> None:
        self.tables[key], self.records[key] = table, record
        for name in files:
            write_table(table, self._reports / name)
