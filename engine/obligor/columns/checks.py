"""The checks on meaning, which hold however a file spells things. Each can be switched off."""

from enum import StrEnum


class Check(StrEnum):
    """A check on the meaning of an input. Its value is its name for `--skip-check`."""

    UNITS = "units"
    HEADERS = "headers"
    PARTS = "parts"
    SIGNS = "signs"
    JUMPS = "jumps"
    FLOWS = "flows"
    STEPS = "steps"
    CUMULATIVE = "cumulative"
    KEYS = "keys"
    SUMS = "sums"
    DEFAULTS = "defaults"
    ARREARS = "arrears"
    CURRENCIES = "currencies"
    FX = "fx"
    SIZES = "sizes"


MEANINGS = {
    Check.UNITS: "Each column is plausible in its unit, alone and beside the other columns.",
    Check.HEADERS: "Every word in the header of a column of numbers is understood.",
    Check.PARTS: "The parts of a balance sheet do not exceed their total.",
    Check.SIGNS: "Each item has its usual sign, unless the whole column has the other sign.",
    Check.JUMPS: "A firm's size and its share count do not jump a thousandfold between two dates.",
    Check.FLOWS: "Sales, costs and profits cover a year.",
    Check.STEPS: "A panel's horizons are counted in years, however far apart its rows are.",
    Check.CUMULATIVE: "A cumulative PD does not fall as its horizon grows.",
    Check.KEYS: "No loan stands in the input twice.",
    Check.SUMS: "A row that adds up other rows is not a firm or a loan.",
    Check.DEFAULTS: "No firm defaults in two periods running.",
    Check.ARREARS: "Stage 3, a rating of D and arrears of over 90 days agree with in_default.",
    Check.CURRENCIES: "Amounts in different currencies are not added up.",
    Check.FX: "Exchange rates are the right way up.",
    Check.SIZES: "Each column has about the typical size that its layout or its model records.",
}
