"""The rows that a model learns from: features, labels, and how the rows belong together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.market.snapshot import Drift, MarketModel, MarketOptions, Method
from obligor.models.features import FeatureReader, Features
from obligor.models.peers import PEER_FEATURES, PeerMeans, Peers
from obligor.models.ratios import RATIOS, SEVEN
from obligor.tables.options import name_list
from obligor.tables.source import Source
from obligor.tables.vocabulary import Content
from obligor.training.candidates import available_ratios, holds_numbers, numeric_columns
from obligor.training.peer_fitting import Encoder, fit_peers
from obligor.words import counted
from obligor_kernels.backend import Backend

GOOD_DAYS, BAD_DAYS = 30, 90  # past due; the rows between have no label
MOST_CATEGORIES = 1000


@dataclass(frozen=True, kw_only=True)
class SampleOptions:
    target: str | None = None
    market_labels: float | None = None
    features: Sequence[str] | None = None
    test_from: int | None = None
    segment: str | None = None
    method: Method = "naive"
    drift: Drift | None = None  # None: equity if the input has equity_return
    encoder: Encoder = "pca"
    seed: int = 0
    days_past_due: str | None = None

    def __post_init__(self) -> None:
        if self.days_past_due and (self.target or self.market_labels is not None):
            raise InputError("Give --days-past-due without --target and --market-labels.")
        if self.market_labels is not None and not 0 < self.market_labels < 1:
            raise InputError(f"--market-labels is a PD such as 0.2, not {self.market_labels}.")
        if self.seed < 0:
            raise InputError(f"seed must be 0 or more, not {self.seed}.")

    @property
    def label_column(self) -> str:
        return self.target or self.days_past_due or "default"

    @property
    def label(self) -> str:
        """What the classifier learns, in words."""
        if self.market_labels:
            return f"market PD above {self.market_labels:g}"
        if self.days_past_due:
            return f"{BAD_DAYS} days past due in {self.label_column}"
        return self.label_column


@dataclass(frozen=True)
class Sample:
    """The usable rows of an input. A label is NaN where there is none."""

    features: Features
    x: np.ndarray  # a row for each feature
    labels: np.ndarray  # what the classifier learns
    outcomes: np.ndarray  # what its scores are calibrated to: defaults, or market PDs
    defaults: np.ndarray  # what it is judged by
    firms: np.ndarray
    years: np.ndarray
    segments: pa.Array | None
    held_out: np.ndarray
    rows_read: int
    notes: list[str]

    @property
    def training(self) -> np.ndarray:
        return ~self.held_out & ~np.isnan(self.labels)


def read_sample(source: Source, options: SampleOptions, backend: Backend) -> Sample:
    return _SampleReader(source, options, backend).read()


class _SampleReader:
    def __init__(self, source: Source, options: SampleOptions, backend: Backend) -> None:
        self.source, self.options, self.backend = source, options, backend
        self.columns, self.batch = source.columns, source.whole()
        drift = options.drift or ("equity" if self.columns.find("equity_return") else None)
        self.market = MarketOptions(options.method, drift)
        self.years = self.columns.years(self.batch)
        self.notes: list[str] = []

    def read(self) -> Sample:
        options, columns, rows = self.options, self.columns, len(self.batch)
        held_out, undated = np.zeros((2, rows), bool)
        if options.test_from is not None:
            columns.time_column("--test-from")
            held_out, undated = self.years >= options.test_from, np.isnan(self.years)
        names = self._feature_names()
        features = Features(names, self.market, None, self._categories(names, ~held_out))
        if any(name in PEER_FEATURES and not columns.find(name) for name in features.names):
            features = replace(features, peers=self._peers(~held_out))
        x, unreadable = self._matrix(features)
        empty = [name for name, values in zip(names, x, strict=True) if np.isnan(values).all()]
        if rows and empty:
            self.notes.append(f"No row has a value of {', '.join(empty)}.")
        labels, outcomes, defaults = self._labels()
        usable = np.ones(rows, bool)
        for faulty, why in (
            (undated, "no year"),
            (unreadable, "a value that is not a finite number"),
            (np.isnan(x).all(axis=0), "no feature"),
        ):
            if count := int((faulty & usable).sum()):
                self.notes.append(f"Left out {counted(count, 'row')} with {why}.")
            usable &= ~faulty
        if not usable.any():
            raise InputError(f"{columns.label} has no row to learn from. {' '.join(self.notes)}")
        if count := int((np.isnan(labels) & usable & ~held_out).sum()):
            what = "label" if options.market_labels is None else "market PD"
            self.notes.append(f"Did not fit on {counted(count, 'row')} with no {what}.")
        segments = columns.texts(self.batch, options.segment) if options.segment else None
        return Sample(
            features=features,
            x=x[:, usable],
            labels=labels[usable],
            outcomes=outcomes[usable],
            defaults=defaults[usable],
            firms=self._firms()[usable],
            years=self.years[usable],
            segments=None if segments is None else segments.filter(usable),
            held_out=held_out[usable],
            rows_read=rows,
            notes=self.source.notes + self.notes,
        )

    def _feature_names(self) -> list[str]:
        columns, options = self.columns, self.options
        label = columns.find(options.label_column)
        apart = [label, options.segment and columns.find(options.segment)]
        names: list[str] = []
        for name in name_list(options.features or "ratios"):
            if name == "all":
                names += numeric_columns(columns, self.batch, apart)
            elif name == "ratios":
                names += self._default_ratios()
            elif label and columns.find(name) == label:
                raise InputError(f"{name} is the label, so it cannot be a feature.")
            else:
                names.append(name)
        if not names:
            raise InputError(f"{columns.label} has no column of numbers to use as a feature.")
        return list(dict.fromkeys(names))

    def _categories(self, names: list[str], training: np.ndarray) -> dict[str, list[str]]:
        columns, categories = self.columns, {}
        for name in names:
            column = columns.find(name)
            if not column or (
                columns.content_of(column) is not Content.TEXT and holds_numbers(self.batch, column)
            ):
                continue
            levels = pc.unique(columns.texts(self.batch, name).filter(training)).drop_null()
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

    def _matrix(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        reader = FeatureReader(features, self.source, self.backend)
        inputs, to_host = reader.gather(self.batch), self.backend.to_host
        unreadable = np.zeros(len(self.batch), bool)
        for item in reader.items:
            unreadable |= np.isinf(to_host(inputs[item]))
        return to_host(reader.derive(inputs)).clip(-1e300, 1e300), unreadable

    def _labels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        target, threshold = self.options.target, self.options.market_labels
        defaults = np.full(len(self.batch), np.nan)
        if column := self.options.days_past_due:
            days = self.columns.numbers(self.batch, column)
            defaults[days < GOOD_DAYS], defaults[(days >= BAD_DAYS) & (days < np.inf)] = 0, 1
        elif target or self.columns.find("default"):
            defaults = self.columns.labels(self.batch, target or "default")
        if threshold is None:
            return defaults, defaults, defaults
        valuation = MarketModel(self.columns, self.market).value(self.batch, self.backend)
        pd = self.backend.to_host(valuation.pd)
        return np.where(np.isnan(pd), np.nan, pd > threshold), pd, defaults

    def _firms(self) -> np.ndarray:
        """A number for each row's firm. A row with no identifier is a firm of its own."""
        own = -1 - np.arange(len(self.batch))
        if not self.columns.find("firm_id"):
            return own
        codes = pc.dictionary_encode(self.columns.texts(self.batch, "firm_id")).indices
        return np.where(codes.is_null(), own, codes.fill_null(0))

    def _peers(self, training: np.ndarray) -> Peers:
        if not (names := available_ratios(self.columns)):
            raise InputError(f"Peers are found by ratios, and {self.columns.label} allows none.")
        ratios, _ = self._matrix(Features(names, self.market))
        model, to_host = MarketModel(self.columns, self.market), self.backend.to_host
        firms = model.firms(self.batch, self.backend)
        valuation = model.value(self.batch, self.backend)
        debt = firms.short_debt + self.market.long_debt_weight * firms.long_debt
        market = PeerMeans(
            *map(to_host, (valuation.asset_vol, valuation.asset_value, debt, firms.rate))
        )
        return fit_peers(
            names, ratios, training, self.years, market, self.options.encoder, self.options.seed
        )
