"""The earlier nights that a night is compared with. An audit takes the versions on record."""

import tempfile
from pathlib import Path

from obligor.book.grade_buffer import GradeBuffer
from obligor.errors import InputError, ObligorError
from obligor.nightly import stored
from obligor.nightly.audit import as_recorded
from obligor.nightly.config import Config
from obligor.nightly.firms import firms_of
from obligor.nightly.manifest import revision_of
from obligor.nightly.plan import Plan
from obligor.nightly.records import Manifest, Version
from obligor.nightly.review.review import LookBack
from obligor.nightly.review.watch import nights_to_look_back_on
from obligor.nightly.store import WATCH_LIST, Night
from obligor.system.workers import Workers


class Past:
    def __init__(self, night: Night, config: Config, plan: Plan, workers: Workers) -> None:
        self.night, self.config, self.workers = night, config, workers
        self._scale, self._folder = plan.scoring.grading, night.fresh("earlier")
        self._firms: dict[tuple[str, int | None], Path | None] = {}
        self.notes: list[str] = []
        self.looked_back_on: list[Manifest] = []
        previous = self._previous()
        self.previous = previous and previous.on_disk(night.fresh("previous"))
        self.manifest = self.previous.manifest() if self.previous else None

    def grade_buffer(self) -> GradeBuffer | None:
        width = self.config["grade_buffer"]
        firms = self._firms_of(self.previous) if width and self.previous else None
        return stored.grade_buffer(width, self._scale, firms) if firms else None

    def look_back(self) -> LookBack:
        versions: dict[str, Version] = {}
        tables = {}
        for span, night in self._looked_back_on().items():
            try:
                if firms := self._firms_of(night):
                    versions[span] = {
                        "as_of": night.as_of,
                        "revision": revision_of(night.manifest()),
                    }
                    tables[span] = firms
                    self.looked_back_on.append(night.manifest())
            except InputError as error:  # an old night's damage is no reason to stop tonight's
                self.notes.append(f"The watch list does without the PDs of a {span} ago. {error}")
        last = self.previous
        return LookBack(
            versions, tables, last.local(last.reports / WATCH_LIST, self._folder) if last else None
        )

    def check_unchanged(self) -> None:
        """Raise an error if the last night was replaced while tonight was compared with it.

        The lock covers only one date, so it does not prevent that.
        """
        if not (self.previous and self.manifest):
            return
        if not self.previous.is_published or self.previous.manifest() != self.manifest:
            raise ObligorError(
                f"The night of {self.previous.as_of} was replaced while this one was compared with "
                "it. Run again."
            )

    def _previous(self) -> Night | None:
        if not (audited := self.config.audited):
            return self.night.previous()
        if not audited["previous"]:
            return None
        return as_recorded(self.config, audited["previous"], audited.get("previous_revision"))

    def _looked_back_on(self) -> dict[str, Night]:
        if not (audited := self.config.audited):
            return nights_to_look_back_on(self.night)
        versions = audited["watch_list"]["compared_with"] if "watch_list" in audited else {}
        found = {span: as_recorded(self.config, **each) for span, each in versions.items()}
        return {span: night for span, night in found.items() if night}

    def _firms_of(self, night: Night) -> Path | None:
        if (key := (night.as_of, night.revision)) not in self._firms:
            folder = Path(tempfile.mkdtemp(dir=self._folder))
            self._firms[key] = firms_of(night, self._scale, self.workers, folder)
        return self._firms[key]
