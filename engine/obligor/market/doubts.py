"""Why a market value from daily prices may be wrong, and what settles it."""

import enum

from obligor.market.outcomes import Outcome


class Doubt(enum.IntEnum):
    """A reason to doubt a market value. Where several apply, the highest is reported."""

    none = 0
    jump_left_out = enum.auto()
    payout_or_split = enum.auto()
    assumed_currency = enum.auto()
    odd_size = enum.auto()
    unsaid_currency = enum.auto()
    hundredths = enum.auto()
    size_jump = enum.auto()
    unclear_split = enum.auto()
    other_currency = enum.auto()


_PRICE_UNIT = "A currency column, --fx, or --unit price=pence, units or a rate, settles it."


# The outcome of each doubt, and its remedy.
DOUBTS = {
    Doubt.jump_left_out: (
        Outcome("ok", "a jump that looks like a split is left out of the window"),
        "An adj_close or split_ratio column settles it, and --keep-jumps counts such jumps.",
    ),
    Doubt.payout_or_split: (
        Outcome("ok", "adj_close shows a payout or a split, and the older share count is kept"),
        "A split_ratio column or a later share count settles it.",
    ),
    Doubt.assumed_currency: (
        Outcome("ok", "the prices name no currency, and are converted from their exchange's"),
        "A currency column settles it. If a receipt stands for several shares, divide the count.",
    ),
    Doubt.odd_size: (
        Outcome("ok", "the market value is implausible beside the debt"),
        "If their units differ, give them, as in --unit money=millions --unit shares=units. If "
        "they are the same, --unit money=millions alone says so.",
    ),
    Doubt.unsaid_currency: (
        Outcome("ok", "the prices name no currency, and are taken to be in the balance sheet's"),
        _PRICE_UNIT,
    ),
    Doubt.hundredths: (
        Outcome("ok", "its exchange quotes in pence or cents, and the price is taken as it is"),
        _PRICE_UNIT,
    ),
    Doubt.size_jump: (
        Outcome("ok", "the debt, assets, market value or share count jumps about a thousandfold"),
        "If some dates are in another unit, the PD is wrong: put them all in one. A split_ratio "
        "column settles a split, and --skip-check jumps accepts any such jump.",
    ),
    Doubt.unclear_split: (
        Outcome("invalid_input", "the price jumped as in a split, after the last share count"),
        "If that was a crash, the PD may be far too low. Give adj_close, split_ratio or a later "
        "share count; or, if the prices are already adjusted for splits, add --keep-jumps.",
    ),
    Doubt.other_currency: (
        Outcome("invalid_input", "the prices and the balance sheet are in different currencies"),
        "Give what each is worth, as in --fx USD=1 EUR=1.1; or one rate, as in --unit price=0.8.",
    ),
}
