"""Choosing a sample's features: those that the user names, or else the usual ones available."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from obligor.columns.columns import Columns
from obligor.columns.vocabulary import heading
from obligor.errors import InputError
from obligor.models.market_features import is_of_market
from obligor.models.ratios import RATIOS, SEVEN
from obligor.tables.batch import Batch
from obligor.tables.glossary import Content
from obligor.tables.options import name_list
from obligor.training.candidates import (
    available_ratios,
    holds_numbers,
    looks_like_identifier,
    numeric_columns,
)
from obligor.training.hybrid_features import OF_ACCOUNTS, OF_MARKET, SIZES, lacking_items
from obligor.training.sample_options import SampleOptions
from obligor.words import some_of

MOST_CATEGORIES = 1000


@dataclass
class FeatureChoice:
    columns: Columns
    batch: Batch
    years: np.ndarray
    options: SampleOptions
    notes: list[str]  # the caller's list, to which the methods append

    def for_others(self) -> list[str]:
        columns, options = self.columns, self.options
        label = columns.find(options.label_column)
        apart = [
            label,
            *(
                name and columns.find(name)
                for name in (options.segment, options.incumbent, options.ratings)
            ),
        ]
        names: list[str] = []
        for name in name_list(options.features or "ratios"):
            if name == "all":
                names += self._without_identifiers(numeric_columns(columns, self.batch, apart))
            elif name == "ratios":
                names += self._default_ratios()
            elif options.ratings and columns.find(name) == columns.find(options.ratings):
                raise InputError(f"{name} has the ratings to learn, so it cannot be a feature.")
            elif label and columns.find(name) == label:
                raise InputError(f"{name} is the label, so it cannot be a feature.")
            else:
                names.append(name)
        if not names:
            raise InputError(f"{columns.label} has no column of numbers to use as a feature.")
        # A column whose header states a unit takes Obligor's name for it, so that a book in any
        # unit is converted.
        stated = {name: ours for name, ours in columns.terms.items() if ours and heading(name).unit}
        return list(dict.fromkeys(stated.get(name, name) for name in names))

    def for_hybrid(self) -> list[str]:
        """Return the names of the hybrid's features.

        Features that the user names replace the usual ratios from the accounts. They also replace
        the usual market features if any of them is a market feature.
        """
        options, named = self.options, name_list(self.options.features or ())
        usual = [] if named else list(OF_ACCOUNTS)
        if self.columns.find("market_cap") and not any(map(is_of_market, named)):
            usual = [*OF_MARKET, *usual]
        usual = [name for name in usual if options.with_size or name not in SIZES]
        lacking = lacking_items(self.columns, usual)
        names = [name for name, items in lacking.items() if not items]
        if not (names or named):
            raise InputError(
                f"{self.columns.label} has neither market_cap nor the statement items for a ratio "
                "(sales, total_assets, ebit and so on). Name columns with --features A,B or "
                "--features all, or map items with --column."
            )
        if items := list(dict.fromkeys(item for items in lacking.values() for item in items)):
            without = some_of([name for name in lacking if name not in names], 6)
            self.notes.append(
                f"There is no {some_of(items, 12)}, so the hybrid does without {without}."
            )
        return list(dict.fromkeys(names + (self.for_others() if named else [])))

    def _without_identifiers(self, names: list[str]) -> list[str]:
        unknown = (name for name in names if not self.columns.content_of(name))
        codes = [
            n
            for n in unknown
            if looks_like_identifier(self.columns.numbers(self.batch, n), self.years)
        ]
        if codes:
            self.notes.append(
                f"Left out {', '.join(codes)}, which looks like an identifier. Say so with "
                f"--column firm_id={codes[0]}, or name it in --features."
            )
        return [name for name in names if name not in codes]

    def categories(self, names: list[str], training: np.ndarray) -> dict[str, list[str]]:
        columns, categories = self.columns, {}
        for name in names:
            column = columns.find(name)
            if not column or (
                columns.content_of(column) is not Content.TEXT and holds_numbers(self.batch, column)
            ):
                continue
            levels = pc.unique(columns.groups(self.batch, name).filter(training)).drop_null()
            if len(levels) > MOST_CATEGORIES:
                raise InputError(
                    f"The feature {name} is text with over {MOST_CATEGORIES:,} values. "
                    "Group them first."
                )
            if len(levels):
                categories[name] = sorted(levels.to_pylist())
        return categories

    def _default_ratios(self) -> list[str]:
        ratios = available_ratios(self.columns)
        if not ratios:
            raise InputError(
                f"{self.columns.label} lacks the statement items for any of the seven usual ratios "
                "(sales, total_assets, ebit and so on). Name columns with --features A,B or "
                "--features all, or map items with --column."
            )
        for name in SEVEN:
            if name not in ratios:
                absent = [item for item in RATIOS[name].items if not self.columns.find(item)]
                self.notes.append(f"Without {name}, as there is no {' or '.join(absent)}.")
        return ratios
