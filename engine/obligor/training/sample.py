"""The rows that a model learns from: features, labels, and how the rows belong together."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pyarrow as pa

from obligor.columns.screen import Screen
from obligor.columns.source import Source, options_of
from obligor.errors import InputError
from obligor.market.snapshot import Drift, MarketModel, MarketOptions, Method, debt_inputs
from obligor.models.events import ITEMS
from obligor.models.exchange_rates import rates_in
from obligor.models.features import FeatureReader, Features
from obligor.models.market_features import DISTANCE, WITH_DEBT
from obligor.models.peers import PEER_FEATURES, PeerMeans, Peers
from obligor.models.ratings import rating_pds
from obligor.models.ratios import SEVEN
from obligor.models.what_if import read_items
from obligor.system.memory import release_freed_memory
from obligor.tables.batch import ArrowBatch, Batch, as_one_array
from obligor.tables.options import name_list
from obligor.training.candidates import (
    available_ratios,
)
from obligor.training.coherence import MOST_FIRMS, EventFirms, evenly
from obligor.training.event_history import EventHistory, event_history
from obligor.training.feature_choice import FeatureChoice
from obligor.training.hybrid_features import OF_ACCOUNTS, OF_MARKET
from obligor.training.market_view import market_view, reference_pds
from obligor.training.ordering import fixed_order, row_hashes
from obligor.training.peer_fitting import fit_peers
from obligor.training.rated_labels import two_classes
from obligor.training.sample_options import BAD_DAYS, GOOD_DAYS, SampleOptions
from obligor.training.timeline import TIMELINE_COLUMNS, Timeline, years_named
from obligor.words import counted
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas.merton import default_point

QUANTILES = 200
FEWEST_TO_JOIN = 100_000  # rows, below which a second copy of a column does not matter
MOST_REPEATS = 0.05  # the share of repeated rows above which a note is given
MANY_VALUES = 50  # a feature with more distinct values is a measurement, and no category


@dataclass(frozen=True)
class Sample:
    """The usable rows of an input. A label is NaN where there is none."""

    features: Features
    x: np.ndarray  # a row for each feature
    labels: np.ndarray  # what the classifier learns
    outcomes: np.ndarray  # what the scores are calibrated to: defaults, or market PDs
    defaults: np.ndarray  # what the model is judged by
    firms: np.ndarray
    years: np.ndarray
    segments: pa.Array | None
    held_out: np.ndarray
    rows_read: int
    notes: list[str]
    hybrid_names: Sequence[str]  # the names of the hybrid's features
    other_names: Sequence[str]
    for_hybrid: np.ndarray  # what the hybrid learns: defaults, or the market's view
    reference_pds: np.ndarray | None  # the PDs that give the market's view its scale
    events: EventHistory | None
    training_events: EventHistory | None  # as they were known before the held-out years
    input_rows: np.ndarray  # each row's position in `batch`
    batch: Batch  # may have lost all columns but the keys and the incumbent
    rated: np.ndarray | None  # the PD of each row's rating
    sizes: np.ndarray  # total assets
    money: str | None  # the unit of `sizes`
    event_firms: EventFirms | None  # some of the training rows, and some of the held-out ones

    @property
    def judged_firms(self) -> EventFirms | None:
        """Return the firms on which responses to events are measured: held-out ones, if any."""
        firms = self.event_firms
        return firms and (firms.among(self.held_out) or firms)

    def holding_out(self, rows: np.ndarray) -> "Sample":
        """Return the sample with these rows held out, for a model of one year."""
        return replace(self, held_out=rows, events=None, training_events=None)

    @property
    def training(self) -> np.ndarray:
        return ~self.held_out & ~np.isnan(self.labels)

    def x_at(self, rows: np.ndarray) -> np.ndarray:
        """Return the features of `rows`, which must be ascending. For all rows, no copy is made."""
        return self.x if len(rows) == len(self.labels) else self.x.take(rows, axis=1)


def read_sample(source: Source, options: SampleOptions, backend: Backend) -> Sample:
    sample = _SampleReader(source, options, backend).read()
    release_freed_memory()
    return sample


class _SampleReader:
    def __init__(self, source: Source, options: SampleOptions, backend: Backend) -> None:
        self.source, self.options, self.backend = source, options, backend
        self.columns, named = source.columns, name_list(options.features or ())
        usual = (*OF_MARKET, *OF_ACCOUNTS) if options.for_hybrid else SEVEN
        wanted = self.columns.ours_and(
            [
                *named,
                *usual,
                *TIMELINE_COLUMNS,
                options.incumbent,
                options.ratings,
                options.label_column,
                options.segment,
            ]
        )
        self.batch = source.whole(None if "all" in named else wanted)
        if not source.is_frame:
            _join_chunks(self.batch)
        drift = options.drift or ("equity" if self.columns.find("equity_return") else None)
        self.market = MarketOptions(options.method, drift, rate=options.rate)
        self.rows_read, self.notes = len(self.batch), list[str]()
        self.timeline = Timeline(self.columns, self.batch)
        self.defaults = self._read_defaults()
        self._leave_out_repeated_defaults()
        self.years, self.firms = self.columns.years(self.batch), self.timeline.firms
        self.choice = FeatureChoice(self.columns, self.batch, self.years, options, self.notes)

    def read(self) -> Sample:
        options, columns, rows = self.options, self.columns, len(self.batch)
        held_out, too_early, undated = np.zeros((3, rows), bool)
        if options.test_from is not None:
            columns.time_column("--test-from")
            held_out, undated = self.years >= options.test_from, np.isnan(self.years)
        if options.train_from is not None:
            columns.time_column("--train-from")
            too_early, undated = self.years < options.train_from, np.isnan(self.years)
        hybrid_names = self.choice.for_hybrid() if options.for_hybrid else []
        other_names = [] if options.features else hybrid_names  # so that a comparison is fair
        if options.for_others and not other_names:
            other_names = self.choice.for_others()
        names = list(dict.fromkeys([*other_names, *hybrid_names]))
        features = self._features(names, ~held_out & ~too_early)
        reader, inputs, unreadable = self._gathered(features)
        labels, outcomes, defaults = self._labels()
        rated = self._rated(~held_out & ~too_early)
        if rated is not None:
            labels = two_classes(rated, defaults, ~held_out & ~too_early)
        self.notes += Screen.whole(columns, self.batch)
        self.notes += self.timeline.size_notes()
        is_sound = ~too_early & ~undated & ~unreadable
        event_firms = self._event_firms(reader, is_sound & ~held_out, is_sound & held_out)
        sizes = read_items(columns, self.batch, ["total_assets"]).get("total_assets")
        learns_from_market = bool(options.for_hybrid and options.market_labels)
        if not learns_from_market:
            self._drop_figures()
        x = self._derived(reader, inputs)
        self._note_empty(features.names, x, held_out)
        usable = self._usable(too_early, undated, unreadable, np.isnan(x).all(axis=0))
        if count := int((np.isnan(labels) & usable & ~held_out).sum()):
            what = "label" if options.market_labels is None else "market PD"
            what = "rating or label" if options.ratings else what
            self.notes.append(f"Did not fit on {counted(count, 'row')} with no {what}.")

        segments = columns.groups(self.batch, options.segment) if options.segment else None
        hashes = row_hashes(x)
        self._note_repeats(hashes[usable], x)
        known = [outcomes, defaults] if rated is None else [rated, defaults]
        order = fixed_order(self.firms, self.years, hashes ^ row_hashes(np.array(known)))
        order = order[usable[order]]
        x, firms = _reordered(x, order), self.firms[order]
        events, training_events = self._events(defaults, held_out, order)
        if options.market_labels is None and rated is None:
            labels = outcomes = defaults = defaults[order]
        else:
            labels, outcomes, defaults = labels[order], outcomes[order], defaults[order]
        for_hybrid, scale = labels, None
        if learns_from_market:
            valuation = MarketModel(columns, self.market).value(self.batch, self.backend)
            distance = self.backend.to_host(valuation.distance_to_default)
            for_hybrid = market_view(distance[order], ~held_out[order])
            scale = reference_pds(self.source, self.batch, self.backend)[order]
            self._drop_figures()
        return Sample(
            features=replace(features, quantiles=_quantiles(x, ~held_out[order])),
            x=x,
            labels=labels,
            outcomes=outcomes,
            defaults=defaults,
            # A row without a firm_id counts as a firm of its own.
            firms=np.where(firms < 0, -1 - np.arange(len(order)), firms),
            years=self.years[order],
            segments=None if segments is None else segments.take(order),
            held_out=held_out[order],
            rows_read=self.rows_read,
            notes=self.source.notes + list(dict.fromkeys(self.notes)),
            hybrid_names=hybrid_names,
            other_names=other_names,
            for_hybrid=for_hybrid,
            reference_pds=scale,
            events=events,
            training_events=training_events,
            input_rows=order,
            batch=self.batch,
            rated=None if rated is None else rated[order],
            sizes=np.full(len(order), np.nan) if sizes is None else sizes[order],
            money=columns.units.money and columns.units.money.text,
            event_firms=event_firms and event_firms.in_order(order, rows),
        )

    def _rated(self, training: np.ndarray) -> np.ndarray | None:
        if not (name := self.options.ratings):
            return None
        column = self.columns.require(name, "--ratings")
        texts = self.columns.texts(self.batch, name)
        rated = rating_pds(texts, column, self.options.scale, options_of(self.source))
        if len(np.unique(rated[training & ~np.isnan(rated)])) < 2:
            raise InputError(
                f"The training rows have fewer than two different ratings in {column}. Check "
                "--ratings, --train-from and --test-from."
            )
        if count := int((np.isnan(rated) & np.asarray(texts.is_valid())).sum()):
            self.notes.append(
                f"In {counted(count, 'row')}, {column} marks the firm as in default or as not "
                "rated. The model does not learn from those ratings."
            )
        return rated

    def _event_firms(self, reader: FeatureReader, *groups: np.ndarray) -> EventFirms | None:
        """Return firms to book events to, spread evenly over each of the `groups` of rows.

        The choice does not depend on the order of the input.
        """
        items = [name for name in reader.items if name in ITEMS]
        if not (self.options.with_events and (items or reader.market)):
            return None
        hashes = row_hashes(
            [self.columns.peek(self.batch, name) for name in items or ["market_cap"]]
        )
        order = fixed_order(self.firms, self.years, hashes)
        rows = np.concatenate([evenly(order[inside[order]], MOST_FIRMS) for inside in groups])
        if not len(rows):
            return None
        some, to_host = self.batch.take(rows), self.backend.to_host
        read = {name: to_host(values) for name, values in reader.read(some).items()}
        return EventFirms(rows, read, read_items(self.columns, some), reader, self.backend)

    def _drop_figures(self) -> None:
        """Free the batch's columns, except the row keys, the segment and the incumbent."""
        batch, options = self.batch, self.options
        if isinstance(batch, ArrowBatch):
            named = filter(None, [*TIMELINE_COLUMNS, options.segment, options.incumbent])
            kept = {batch.names[0], *map(self.columns.find, named)}
            batch.frame = batch.frame.select([name for name in batch.names if name in kept])
        batch.numbers_made.clear()
        release_freed_memory()

    def _read_defaults(self) -> np.ndarray:
        target = self.options.target
        defaults = np.full(len(self.batch), np.nan)
        if column := self.options.days_past_due:
            days = self.columns.numbers(self.batch, column)
            defaults[days < GOOD_DAYS], defaults[(days >= BAD_DAYS) & (days < np.inf)] = 0, 1
        elif target or self.columns.find("default"):
            defaults = self.columns.labels(self.batch, target or "default")
        return defaults

    def _leave_out_repeated_defaults(self) -> None:
        """Drop the rows that repeat a firm's earlier default.

        The rows are dropped before anything is fitted, so the model equals that of a file without
        them. With market labels, the rows stay and only their default labels are cleared.
        """
        span = years_named(self.columns.find(self.options.label_column) or "")
        repeats = self.timeline.repeated_defaults(self.defaults, span, self.notes)
        if not repeats.any():
            return
        if self.options.market_labels is not None:  # the defaults then only judge the model
            self.defaults = np.where(repeats, np.nan, self.defaults)
            self.notes.append("Those rows do not judge the model, but their market PDs are used.")
            return
        self.batch, self.defaults = (
            self.batch.take(np.flatnonzero(~repeats)),
            self.defaults[~repeats],
        )
        self.timeline = Timeline(self.columns, self.batch)

    def _events(
        self, defaults: np.ndarray, held_out: np.ndarray, rows: np.ndarray
    ) -> tuple[EventHistory | None, EventHistory | None]:
        """Return the event history of `rows` from the whole panel, and without the held-out rows.

        Both histories are built before `rows` are selected, because a row that is not learnt from
        still tells what became of its firm.
        """
        if not self.options.follows_firms:
            return None, None
        self.columns.require("firm_id", "--horizons")
        self.columns.time_column("--horizons")
        times = self.timeline.times(self.years, defaults, self.notes)
        whole = event_history(self.firms, times, defaults)
        training = event_history(self.firms, np.where(held_out, np.nan, times), defaults)
        return whole.of(rows), training.of(rows)

    def _features(self, names: list[str], training: np.ndarray) -> Features:
        given = [name for name in dict.fromkeys([*names, *SEVEN]) if self.columns.find(name)]
        if DISTANCE in given and self._distance_is_ours():
            given.remove(DISTANCE)
        elif DISTANCE in given and self.columns.find("market_cap"):
            self.notes.append(
                f"The model learns from the {DISTANCE} column of the input, and does not compute "
                "that figure from market data. Every book that you score must therefore have "
                "that column too."
            )
        market = replace(self.market, rate=None)  # `merton_inputs` records the rate
        money, debt = self.columns.units.money, debt_inputs(self.columns)
        features = Features(
            names,
            market,
            categories=self.choice.categories(names, training),
            given=given,
            debt=[item for item in debt if isinstance(item, str) and WITH_DEBT.keys() & set(names)],
            money=float(money.size) if money else None,
            optional=self.options.for_hybrid,
            rates=rates_in(money.currency) if money and money.currency else None,
        )
        if DISTANCE in names and DISTANCE not in given and self.columns.find("market_cap"):
            features = replace(
                features, merton_inputs=MarketModel(self.columns, self.market).inputs
            )
        if any(name in PEER_FEATURES and name not in given for name in names):
            features = replace(features, peers=self._peers(training, given))
        return features

    def _distance_is_ours(self) -> bool:
        """Return whether the input's distance to default is one that `obligor score` computes.

        If so, a book need not bring that column.
        """
        some = self.batch.head(10_000)
        theirs = self.columns.numbers(some, DISTANCE)
        for method, drift in itertools.product(get_args(Method), get_args(Drift)):
            with contextlib.suppress(InputError):
                model = MarketModel(self.columns, replace(self.market, method=method, drift=drift))
                ours = model.value(some, HOST).distance_to_default
                if np.allclose(ours, theirs, rtol=1e-6, equal_nan=True):
                    return True
        return False

    def _usable(
        self,
        too_early: np.ndarray,
        undated: np.ndarray,
        unreadable: np.ndarray,
        featureless: np.ndarray,
    ) -> np.ndarray:
        usable = np.ones(len(self.batch), bool)
        for faulty, why in (
            (too_early, f"a year before {self.options.train_from}"),
            (undated, "no year"),
            (unreadable, "a value that is not a finite number"),
            (featureless, "no feature"),
        ):
            if count := int((faulty & usable).sum()):
                self.notes.append(f"Left out {counted(count, 'row')} with {why}.")
            usable &= ~faulty
        if not usable.any():
            raise InputError(
                f"{self.columns.label} has no row to learn from. {' '.join(self.notes)}"
            )
        return usable

    def _note_empty(self, names: Sequence[str], x: np.ndarray, held_out: np.ndarray) -> None:
        empty = [name for name, v in zip(names, x, strict=True) if (np.isnan(v) | held_out).all()]
        if empty and not held_out.all():
            row = "training row" if held_out.any() else "row"
            self.notes.append(f"No {row} has a value of {', '.join(empty)}.")

    def _note_repeats(self, hashes: np.ndarray, x: np.ndarray) -> None:
        """Add a note if there is no firm_id and many rows repeat another row's features.

        Rows of a few categories repeat by chance, so the note needs a feature with many distinct
        values.
        """
        repeats = len(hashes) - len(np.unique(hashes)) if (self.firms < 0).all() else 0
        if repeats > MOST_REPEATS * len(hashes) and any(len(np.unique(v)) > MANY_VALUES for v in x):
            self.notes.append(
                f"There is no firm_id, and {counted(repeats, 'row')} repeat the features of "
                "another. If they are one firm's, they fall into several folds, which flatters "
                "the figures and the PD. Name the identifier with --column firm_id=NAME."
            )

    def _gathered(self, features: Features) -> tuple[FeatureReader, dict[str, Array], np.ndarray]:
        """Return the feature reader, its gathered inputs, and the mask of unreadable rows."""
        reader = FeatureReader(features, self.source.columns, self.backend, self.options.rate)
        reader.read_history(self.source)
        if reader.absent:
            raise reader.lacking(next(iter(reader.absent)))
        inputs, to_host = reader.gather(self.batch), self.backend.to_host
        unreadable = np.zeros(len(self.batch), bool)
        for item in reader.items:
            unreadable |= np.isinf(to_host(inputs[item]))
        return reader, inputs, unreadable

    def _derived(self, reader: FeatureReader, inputs: dict[str, Array]) -> np.ndarray:
        """Return the features, and free their inputs."""
        x = self.backend.to_host(reader.derive(inputs))
        inputs.clear()
        release_freed_memory()
        return x.clip(-1e300, 1e300, out=x)

    def _labels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        defaults, threshold = self.defaults, self.options.market_labels
        if threshold is None:
            return defaults, defaults, defaults
        valuation = MarketModel(self.columns, self.market).value(self.batch, self.backend)
        pd = self.backend.to_host(valuation.pd)
        return np.where(np.isnan(pd), np.nan, pd > threshold), pd, defaults

    def _peers(self, training: np.ndarray, given: list[str]) -> Peers:
        if not (names := available_ratios(self.columns)):
            raise InputError(
                "Peers are found by comparing financial ratios, but no ratio can be computed "
                f"from the columns of {self.columns.label}. Add columns from the firms' accounts, "
                "or train without the peer features."
            )
        ratios = self._derived(*self._gathered(Features(names, self.market, given=given))[:2])
        model, to_host = MarketModel(self.columns, self.market), self.backend.to_host
        firms = model.firms(self.batch, self.backend)
        valuation = model.value(self.batch, self.backend)
        debt = default_point(firms.short_debt, firms.long_debt, self.market.long_debt_weight)
        figures = valuation.asset_vol, valuation.asset_value, debt, firms.rate
        market = np.array(np.broadcast_arrays(*map(to_host, figures)))
        order = fixed_order(self.firms, self.years, row_hashes(np.vstack([ratios, market])))
        rows = ratios[:, order], training[order], self.years[order], PeerMeans(*market[:, order])
        return fit_peers(names, *rows, self.options.encoder, self.options.seed)


def _join_chunks(batch: Batch) -> None:
    """Join each float column's chunks, so that reading it as numbers needs no second copy."""
    if not (isinstance(batch, ArrowBatch) and len(batch) > FEWEST_TO_JOIN):
        return
    for k, field in enumerate(batch.frame.schema):
        if pa.types.is_float64(field.type):
            batch.frame = batch.frame.set_column(k, field, as_one_array(batch.frame[k]))
            release_freed_memory()


def _reordered(x: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return `x[:, order]` in the memory of `x`. No column may be taken twice."""
    result = x.reshape(-1)[: len(x) * len(order)].reshape(len(x), len(order))
    for values, place in zip(x, result, strict=True):
        place[:] = values[order]
    return result


def _quantiles(x: np.ndarray, training: np.ndarray) -> np.ndarray | None:
    if not (rows := int(training.sum())):
        return None
    places = ((np.arange(QUANTILES) + 0.5) / QUANTILES * rows).astype(int)
    return np.array([np.sort(values[training])[places] for values in x])
