"""The unit of each column of one input, as an option or its header states it."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from obligor.columns.checks import Check
from obligor.columns.choices import ColumnChoices
from obligor.columns.header_words import header_words, unit_in_name
from obligor.columns.vocabulary import FLOWS, VOCABULARY, heading, spelling
from obligor.errors import InputError, check_choice
from obligor.tables.values.units import PERCENT, Measure, Unit, examples, unit_in_option

MONEY = "money"  # in place of a column: all amounts that state no unit of their own
OF_FLOWS = "flows"  # in place of a column: the period that sales, costs and profits cover
PERIODS_A_YEAR = {"yearly": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12}
_MILLION = Fraction(10**6)
_CRSPS_SHARES = Unit("CRSP's thousands", Fraction(1000))
# An input's money is in the unit of the first of these that states one.
_ANCHORS = ("total_assets", "default_point", "long_term_debt")


class ColumnUnits:
    def __init__(
        self,
        terms: Mapping[str, str | None],
        given: Mapping[str, str],
        options: ColumnChoices,
        label: str,
    ) -> None:
        """Work out each column's unit.

        `terms` maps each column to Obligor's name for it, or to None. `given` holds the units that
        options name.
        """
        self._label, self._terms, self._options = label, terms, options
        self.periods_a_year = None  # for the flows, if an option gives their period
        if period := options.units.get(OF_FLOWS):
            check_choice(f"--unit {OF_FLOWS}", period, PERIODS_A_YEAR)
            self.periods_a_year = PERIODS_A_YEAR[period]
        self._measures = {
            name: VOCABULARY[ours].measure if ours in VOCABULARY else None
            for name, ours in terms.items()
        }
        self._given = {
            name: parsed_unit(name, text, self._measures[name]) for name, text in given.items()
        }
        self._stated = {
            name: unit for name in terms if (unit := self._in_header(name, options.percent_headers))
        } | self._given
        amounts = [name for name in self._stated if self._measures[name] is Measure.MONEY]
        amounts.sort(key=lambda name: terms[name] not in _ANCHORS)
        self._amounts = amounts
        self.money_is_given = MONEY in options.units
        self.money = self._stated[amounts[0]] if amounts else None
        if self.money_is_given:
            self.money = parsed_unit(MONEY, options.units[MONEY], Measure.MONEY)
        self._converted: dict[str, Unit] = {}
        self._currencies: dict[str, str] = {}
        # The words that were not understood in the headers of the columns that were read.
        self.unknown_words: dict[str, list[str]] = {}

    @property
    def notes(self) -> list[str]:
        notes = []
        by_header = {name: unit for name, unit in self._converted.items() if unit != _CRSPS_SHARES}
        if by_header:
            listed = "; ".join(f"{name} from {unit.text}" for name, unit in by_header.items())
            notes.append(f"Converted as the header says: {listed}. --unit overrules a header.")
        if len(by_header) < len(self._converted) and not self.money:
            notes.append("SHROUT is in thousands; money is taken as millions (see --unit money).")
        return notes + self.notes_on_words

    @property
    def notes_on_words(self) -> list[str]:
        notes = []
        for name, words in self.unknown_words.items():
            unit = self._stated.get(name)
            taken = f"in {unit.text}" if unit else "as it is"
            notes.append(
                f"Read {name!r} {taken}, and did not recognise {' '.join(words)!r} in its header. "
                f"If that text is a unit, give the unit with --unit '{name}=UNIT', as a word or a "
                "number."
            )
        return notes

    def stated(self, name: str) -> Unit | None:
        return self._stated.get(name)

    def take_as_percent(self, names: Iterable[str]) -> None:
        """Treat these columns as percentages, so that 5% and 5 mean the same in them.

        Call this before a text file is read.
        """
        self._stated |= dict.fromkeys(names, Unit("%", PERCENT))

    def in_percent(self, name: str) -> bool:
        unit, measure = self._stated.get(name), self._measures[name]
        is_part = measure in (None, Measure.FRACTION, Measure.VOLATILITY)
        return bool(unit and is_part and (unit.size == PERCENT or unit.is_of_percent))

    def is_given(self, name: str) -> bool:
        """Return whether an option says what this column is in."""
        is_amount = self._measures[name] is Measure.MONEY and name not in self._stated
        return name in self._given or (is_amount and self.money_is_given)

    def factor(self, name: str, as_ours: bool = True) -> Fraction:
        """Return the factor that converts the column's numbers into Obligor's unit.

        `as_ours` is False when the column is read under its own name. For example, a model may use
        `maturity_months` as a feature in months.
        """
        unit, measure = self._stated.get(name), self._measures[name]
        if not (as_ours or name in self._given or self.in_percent(name)):
            return Fraction(1)
        if measure is Measure.MONEY:
            self._check_comparable(name, unit)
        if measure is Measure.SHARES and name in self._given and not self.money:
            raise InputError(
                f"{name} has a unit, so say that of money too, as in --unit {MONEY}=millions."
            )
        factor = unit.size / self._our_size(measure, unit) if unit else Fraction(1)
        if unit and factor != 1 and name not in self._given:
            self._converted[name] = unit
        if as_ours and measure:
            self._look_at_words(name)
        return factor

    def money_size(self, name: str) -> float | None:
        """Return the unit that a column of amounts is read into, if that is known."""
        measure, unit = self._measures[name], self._stated.get(name) or self.money
        is_amount = measure in (Measure.MONEY, Measure.EXPOSURE)
        return float(self._our_size(measure, unit)) if is_amount and unit else None

    def flow_factor(self, name: str) -> int:
        """Return the factor that scales a flow to a year, according to `--unit flows`."""
        return (self.periods_a_year or 1) if self._terms[name] in FLOWS else 1

    def _look_at_words(self, name: str) -> None:
        """Record the words that are not understood in a header that an option has mapped."""
        ours, options = self._terms[name], self._options
        is_settled = heading(name).ours == ours or name in self._given or options.layout
        if is_settled or not (ours and options.runs(Check.HEADERS)):
            return
        if words := header_words(name, ours).unknown:
            self.unknown_words[name] = words

    def _our_size(self, measure: Measure | None, unit: Unit) -> Fraction:
        if measure is Measure.TURNOVER:
            return _MILLION
        # An exposure is compared with no other amount, so it may keep its unit.
        if measure is Measure.EXPOSURE:
            return self.money.size if self.money and self.money_is_given else unit.size
        if unit == _CRSPS_SHARES and not self.money:
            return _MILLION  # as in Compustat
        if measure in (Measure.MONEY, Measure.SHARES):
            return self.money.size if self.money else unit.size
        return Fraction(1)

    def _in_header(self, name: str, any_percent: bool) -> Unit | None:
        if spelling(name) == "shrout":
            return _CRSPS_SHARES
        if measure := self._measures[name]:
            return unit_in_name(name, measure)
        return unit_in_name(name, Measure.FRACTION) if any_percent else None

    def _check_comparable(self, name: str, unit: Unit | None) -> None:
        if unit and unit.currency:
            self._currencies.setdefault(unit.currency, name)
            if len(self._currencies) > 1:
                raise InputError(
                    f"{' and '.join(self._currencies.values())} in {self._label} are in different "
                    f"currencies. Convert one, or give its rate, as in --unit '{name}=0.8'."
                )
        sizes = {self._stated[other].size for other in self._amounts}
        is_open = len(sizes) > 1 or any(other in self._given for other in self._amounts)
        if is_open and not (unit or self.money_is_given):
            raise InputError(
                f"Some amounts in {self._label} have a unit, and {name} has none. Say what the "
                f"others are in, as in --unit {MONEY}=millions."
            )


def parsed_unit(name: str, text: str, measure: Measure | None) -> Unit:
    if unit := unit_in_option(text, measure):
        return unit
    raise InputError(
        f"{text!r} is no unit for {name}. Choose from {examples(measure)}, or give its size as a "
        "number."
    )
