"""The history of some firms, or of the whole book, over a series of nights."""

import itertools
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from obligor.book.overrides import AUTHOR, MODEL_PD, REASON
from obligor.errors import InputError
from obligor.market.outcomes import IN_DEFAULT
from obligor.models.scale import Scale, master_scale
from obligor.nightly.firms import firms_of
from obligor.nightly.ledger import whole_exposure, whole_loss
from obligor.nightly.manifest import revision_of
from obligor.nightly.notes import changes_of_method
from obligor.nightly.records import Manifest
from obligor.nightly.store import FIRMS, Night
from obligor.nightly.stored import StoredNight
from obligor.system.threads import in_order
from obligor.system.workers import Workers
from obligor.tables.source import reading
from obligor.words import counted, some_of, suggestion
from obligor_kernels.backend import usable_cores

_OF_A_NIGHT = {"as_of": pa.date32(), "revision": pa.int64()}
_FIGURES = {"pd": pa.float64(), "rating": pa.string()}
_FIGURES |= {"exposure": pa.float64(), "expected_loss": pa.float64()}
_OVERRIDE = {MODEL_PD: pa.float64(), REASON: pa.string(), AUTHOR: pa.string()}
OF_FIRMS = pa.schema(_OF_A_NIGHT | {"firm_id": pa.string()} | _FIGURES | _OVERRIDE)
OF_THE_BOOK = pa.schema(
    _OF_A_NIGHT
    | {"rows": pa.int64()}
    | _FIGURES
    | {"loss_in_default": pa.float64(), "overrides": pa.int64(), "override_effect": pa.float64()}
    | {"watch_list": pa.int64()}
)


@dataclass
class NightHistory:
    """The result of `history`: the figures of some firms, or of the book, night by night.

    Attributes:
        input: The output folder of the nights.
        firms: The firms that were asked for. The list is empty for the whole book.
        nights: How many nights were read.
        rows: An Arrow table with a row for each night and firm, in the order of the dates. A firm
            that a night lacks has empty figures there.
        unit: The unit of the latest night's amounts, if its input states one.
        notes: What was left out, assumed or doubtful.

    Examples:
        >>> obligor.history("obligor-demo/nights").nights
        2
    """

    input: str
    firms: list[str]
    nights: int
    rows: pa.Table = field(repr=False)
    unit: str | None
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        rows = [row | {"as_of": row["as_of"].isoformat()} for row in self.rows.to_pylist()]
        return vars(self) | {"rows": rows}


def published_nights(home: Night, since: str | None, until: str | None) -> list[Night]:
    """Return the latest version of each night from `since` to `until`, in the order of dates."""
    dates = [date for date in home.dates() if (since or date) <= date <= (until or date)]
    if nights := list(filter(None, in_order(home.of_date, dates, usable_cores()))):
        return nights
    when = f" from {since or 'the start'} to {until or 'now'}" if since or until else ""
    raise InputError(
        f"{name_of(home)} has no published night{when}. Name the output folder of obligor run, "
        "which has the dated folders and _reports."
    )


def name_of(home: Night) -> str:
    return str(home.place(home.root)).removesuffix("/.")


def read_firms(night: Night, names: Sequence[str], firms: pa.Array | None = None) -> pa.Table:
    """Read the columns in `names` from a night's table of firms, for some `firms` or for all.

    Columns that the table lacks are skipped.
    """
    with tempfile.TemporaryDirectory(prefix="obligor-") as folder:
        if not (file := night.local(night.reports / FIRMS, Path(folder))):
            file = firms_of(night, _scale_of(night), Workers("cpu", 1), Path(folder))
        if not file:
            raise InputError(
                f"The night of {night.as_of} has no firm_id, so its firms cannot be followed. "
                "Leave it out with --since or --until."
            )
        with reading(str(file)), pq.ParquetFile(file) as stored:
            present = [name for name in names if name in stored.schema_arrow.names]
            if firms is None:
                return stored.read(present, use_threads=False)
            found = [stored.schema_arrow.empty_table().select(present)]
            for group in range(stored.num_row_groups):
                keys = stored.read_row_group(group, ["firm_id"], use_threads=False)["firm_id"]
                if len(rows := pc.indices_nonzero(pc.is_in(keys, firms))):
                    found.append(
                        stored.read_row_group(group, present, use_threads=False).take(rows)
                    )
            return pa.concat_tables(found)


def _scale_of(night: Night) -> Scale:
    """Return a scale that gives the rows of a night of format 1 the ratings that they have.

    Such a night does not record the ceilings of its grades, so the highest PD that has each grade
    stands in for its ceiling.
    """
    with tempfile.TemporaryDirectory(prefix="obligor-") as folder:
        files = StoredNight.of(night.on_disk(Path(folder))).files
        rows = (pq.read_table(file, columns=["rating", "pd", "status"]) for file in files)
        highest = _highest_pds(pa.concat_tables(map(_highest_pds, rows))).to_pylist()
    ceilings = {
        row["rating"]: row["pd"] for row in highest if row["status"] != IN_DEFAULT and row["rating"]
    }
    grades = sorted(ceilings, key=ceilings.__getitem__)
    if not grades:
        return master_scale()
    return Scale(grades, np.array([*map(ceilings.get, grades[:-1]), 1.0]))


def _highest_pds(rows: pa.Table) -> pa.Table:
    highest = rows.group_by(["rating", "status"]).aggregate([("pd", "max")])
    return highest.rename_columns({"pd_max": "pd"}).sort_by("pd")


def history_of(
    home: Night, firms: Sequence[str], since: str | None, until: str | None, with_revisions: bool
) -> NightHistory:
    nights, firms = published_nights(home, since, until), list(dict.fromkeys(firms))
    versions = [each for night in nights for each in _versions(night)] if with_revisions else nights
    job = partial(_rows_of, pa.array(firms, pa.string()) if firms else None)
    manifests, rows = zip(*in_order(job, versions, usable_cores()), strict=True)
    schema = OF_FIRMS if firms else OF_THE_BOOK
    table = pa.Table.from_pylist([row for own in rows for row in own], schema)
    notes = _notes_on(manifests, with_revisions)
    if firms:
        known = set(table["firm_id"].filter(table["exposure"].is_valid()).to_pylist())
        if unknown := [firm for firm in firms if firm not in known]:
            some = (read_firms(night, ["firm_id"])[:100_000] for night in {nights[0], nights[-1]})
            hint = suggestion(unknown[0], pa.concat_tables(some)["firm_id"].to_pylist())
            raise InputError(
                f"No night of {name_of(home)} has the firm {some_of(list(map(repr, unknown)), 5)}."
                f"{hint} Spell each firm_id as the book does."
            )
        if absent := table["exposure"].null_count:
            notes.append(f"In {counted(absent, 'row')} the firm is not in that night's book.")
    unit = manifests[-1]["comparison"].get("unit")
    return NightHistory(name_of(home), firms, len(nights), table, unit, notes)


def _versions(night: Night) -> list[Night]:
    earlier = map(night.version, range(1, revision_of(night.manifest())))
    return [*filter(None, earlier), night]


def _rows_of(firms: pa.Array | None, night: Night) -> tuple[Manifest, list[dict[str, Any]]]:
    manifest = night.manifest()
    when = {"as_of": np.datetime64(night.as_of).item(), "revision": revision_of(manifest)}
    if firms is None:
        return manifest, [when | _of_the_book(manifest)]
    found = {row["firm_id"]: row for row in read_firms(night, OF_FIRMS.names, firms).to_pylist()}
    rows = [when | found.get(firm, {"firm_id": firm}) for firm in firms.to_pylist()]
    for row in rows:
        row.setdefault(MODEL_PD, row.get("pd"))
        if row.get("pd") is None:  # the loss of a firm without a PD is unknown, not zero
            row["expected_loss"] = None
    return manifest, rows


def _of_the_book(manifest: Manifest) -> dict[str, Any]:
    totals, overrides = manifest["comparison"]["tonight"], manifest.get("overrides")
    graded = np.cumsum(totals["ratings"][:-1])
    median = int(graded.searchsorted(graded[-1] / 2))
    return {
        "rows": manifest["rows"],
        "pd": manifest["mean_pd"],
        "rating": manifest["grades"][median] if graded[-1] else None,
        "exposure": whole_exposure(totals) if "loss_in_default" in totals else totals["exposure"],
        "expected_loss": whole_loss(totals),
        "loss_in_default": totals.get("loss_in_default"),
        "overrides": overrides["in_force"] if overrides else 0,
        "override_effect": overrides["effect"] if overrides else 0.0,
        "watch_list": manifest["watch_list"]["firms"] if "watch_list" in manifest else None,
    }


def notes_on_method(manifests: Sequence[Manifest]) -> list[str]:
    """Return a note for each night whose model, scale or settings differ from the one before."""
    return [
        f"Changed on {night['as_of']}: {', '.join(changed)}."
        for before, night in itertools.pairwise(manifests)
        if (changed := changes_of_method(before, night))
    ]


def _notes_on(manifests: Sequence[Manifest], with_revisions: bool) -> list[str]:
    notes = notes_on_method(manifests)
    if not with_revisions and (revised := [n["as_of"] for n in manifests if revision_of(n) > 1]):
        notes.append(
            f"The rows of {some_of(revised, 5)} are those of the latest revision. --revisions also "
            "gives what was published before."
        )
    if (
        len(units := {night["comparison"].get("unit") or "no stated unit" for night in manifests})
        > 1
    ):
        notes.append(f"The nights have their amounts in {' and '.join(sorted(units))}.")
    totals = {night["as_of"]: night["comparison"]["tonight"] for night in manifests}
    if old := [
        d for d, t in totals.items() if t.get("exposure_in_default") and "loss_in_default" not in t
    ]:
        notes.append(
            f"The nights up to {old[-1]} did not record the loss of their loans in default, so the "
            "book's figures leave those loans out there."
        )
    return notes
