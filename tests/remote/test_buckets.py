"""Inputs, outputs and nights on a real S3 server."""

import contextlib
import io
import itertools
import json
import shutil
import urllib.request
from functools import partialmethod

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import obligor
from obligor import InputError, ObligorError
from obligor.remote.bucket import Bucket
from tests.support import hull
from tests.support.servers import S3, SECRET_KEY, Relay

pytestmark = pytest.mark.servers
FIRST, SECOND = "2026-12-17", "2026-12-18"


def parquet(frame):
    return frame.to_parquet(index=False)


def contents(store, folder):
    return {name: store.cat_file(name) for name in store.find(folder)}


@pytest.fixture
def config(store, bucket, history):
    book = history[history.year == history.year.max()].drop(columns="default")
    for date, shock in (FIRST, 1), (SECOND, 0.8):
        shocked = book.assign(market_cap=book.market_cap * shock)
        for name, half in ("a", shocked[::2]), ("b", shocked[1::2]):
            store.pipe_file(f"{bucket}/books/{date}/{name}.parquet", parquet(half))
    return {"input": f"{bucket}/books/{{as_of}}", "output": f"{bucket}/nights"}


@pytest.fixture
def cut_off(s3_server, monkeypatch):
    """Runs a function through a connection that dies after so many bytes."""

    def run(lifetime, function, *arguments, **options):
        with Relay(s3_server.port, lifetime) as relay, monkeypatch.context() as patch:
            for name, value in s3_server.environment(relay.port).items():
                patch.setenv(name, value)
            return function(*arguments, **options)

    return run


def test_a_file_a_folder_and_a_pattern_give_the_pds_of_the_local_rows(store, bucket, book, command):
    store.put_file("book.parquet", f"{bucket}/a b/book [1].parquet")
    for k in 0, 1:
        pq.write_table(book[2 * k : 2 * k + 2], buffer := io.BytesIO())
        store.pipe_file(f"{bucket}/set/part-{k}.parquet", buffer.getvalue())
    store.pipe(
        {f"{bucket}/set/{name}": b"" for name in ("_SUCCESS", "_temporary/0/part-9.parquet")}
    )
    expected = obligor.score("book.parquet", rate=0.04)
    patterns = "set/part-*.parquet", "s*/**/part-[01].*"
    for name in "a b/book [1].parquet", "set", "set/", *patterns:
        summary = command(
            "score", f"{bucket}/{name}", "--rate=0.04", "-o", f"{bucket}/pd.parquet", "--json"
        ).json
        assert pq.read_table(io.BytesIO(store.cat_file(f"{bucket}/pd.parquet"))).equals(expected)
        assert (summary["input"].startswith(bucket), summary["output"]) == (
            True,
            f"{bucket}/pd.parquet",
        )
        assert "obligor-mirror" not in json.dumps(summary)


def test_every_command_reads_and_writes_there(store, bucket, history, command, data):
    store.pipe_file(book := f"{bucket}/history.parquet", parquet(history[:4000]))
    store.put(str(data / "prices"), f"{bucket}/prices", recursive=True)
    store.put(str(data / "fed"), f"{bucket}/fed", recursive=True)
    store.put_file(str(data / "sp_defaults.csv"), f"{bucket}/sp.csv")
    out, balance = f"{bucket}/out", f"{bucket}/prices/balance.csv"
    model, scored = f"{out}/m.obligor", f"{out}/pd.parquet"
    for line in (
        f"train {book} --kind logit -o {model} --tables {out}/tables",
        f"score {book} --model {model} --model-only -o {scored}",
        f"validate {scored} --reference {scored} --report {out}/v.html",
        f"compare {book} --kinds lda --folds 2",
        f"explain {book} --model {model} -o {out}/why.csv",
        f"macro {bucket}/sp.csv -o {out}/link.toml",
        f"stress {book} --scenarios {bucket}/fed/*.csv -o {out}/s.csv --report {out}/s.html",
        f"simulate {scored} --macro {out}/link.toml --paths 2000 --report {out}/l.html",
        f"calibrate {bucket}/prices/*_prices.csv --balance {balance} --rate 0.03 -o {out}/c.csv",
    ):
        finished = command(*line.split(), "--json")
        assert "obligor-mirror" not in json.dumps(finished.json), line
    written = contents(store, out)
    assert len(written) >= 10
    assert not any(b"obligor-mirror" in content for content in written.values())
    assert "obligor-mirror" not in str(obligor.load_model(model).fitted)


def test_a_listing_of_more_than_a_thousand_objects(store, bucket):
    header = "firm_id,market_cap,equity_vol,default_point\n"
    store.pipe({f"{bucket}/in/{k}.csv": f"{header}{k:05},3,0.8,10\n".encode() for k in range(1010)})
    found = obligor.score(f"{bucket}/in", rate=0.05)
    assert found["firm_id"].to_pylist() == [f"{k:05}" for k in range(1010)]
    assert len(Bucket(bucket).listing(f"{bucket}/in/*.csv")) == 1010


def test_a_pattern_takes_all_below_the_folders_that_it_matches(store, bucket):
    store.pipe({f"{bucket}/{name}": b"1" for name in ("a1/x/y.csv", "a2.csv", "b/a3.csv")})
    assert [*Bucket(bucket).listing(f"{bucket}/a*")] == [f"{bucket}/a1/x/y.csv", f"{bucket}/a2.csv"]


def test_a_listing_that_fails_is_not_taken_for_an_empty_one(store, bucket, monkeypatch):
    async def denied(*arguments, **options):
        raise PermissionError("Access Denied")

    store.pipe_file(f"{bucket}/in/a.csv", b"1")
    monkeypatch.setattr(type(store), "_lsdir", denied)
    with pytest.raises(InputError, match=r"Access Denied\. Check the credentials"):
        Bucket(bucket).listing(f"{bucket}/in/*.csv")


def test_errors_name_the_address(store, bucket, book, command):
    store.pipe({f"{bucket}/cut.parquet": b"PAR1 and no more", f"{bucket}/d/_delta_log/0": b"{}"})
    store.put_file("book.parquet", f"{bucket}/book.parquet")

    def scoring(source, output="pd.csv"):
        return command("score", source, "--rate=0.04", "-o", output)

    assert scoring(f"{bucket}/absent.csv").refused(f"nothing at {bucket}/absent.csv")
    assert scoring(f"{bucket}/cut.parquet").refused(f"Cannot read {bucket}/cut.parquet: it is dam")
    assert scoring(f"{bucket}/d").refused(f"{bucket}/d has a log")
    assert scoring(f"{bucket}/../book.parquet").refused("..")
    assert scoring("book.parquet", "s3://absent/pd.csv").refused("bucket does not exist")
    assert scoring("book.parquet", f"{bucket}/pd").refused(f"{bucket}/pd/pd.parquet")
    assert scoring(*[f"{bucket}/book.parquet"] * 2).refused(f"output {bucket}/book.parquet would")


def test_an_object_that_changes_while_it_is_read_is_refused(store, bucket, monkeypatch):
    def changing(self, places, download=Bucket.download):
        download(self, places)
        store.pipe_file(f"{bucket}/book.csv", b"a,b\n3,4\n")

    store.pipe_file(f"{bucket}/book.csv", b"a,b\n1,2\n")
    monkeypatch.setattr(Bucket, "download", changing)
    with pytest.raises(InputError, match="changed while it was read"):
        obligor.score(f"{bucket}/book.csv")


def test_wrong_credentials(store, book, command, monkeypatch):
    with S3() as server:
        for name, value in server.environment().items():
            monkeypatch.setenv(name, value)
        strict = f"{server.environment()['AWS_ENDPOINT_URL']}/moto-api/reset-auth"
        urllib.request.urlopen(urllib.request.Request(strict, b"0", {"Content-Type": "text/plain"}))
        for source, output in (
            ("s3://risk/book.csv", "pd.csv"),
            ("book.parquet", "s3://risk/pd.csv"),
        ):
            finished = command("score", source, "--rate=0.04", "-o", output)
            assert finished.refused("s3://risk/", "Check the credentials")
            assert SECRET_KEY not in finished.err


def test_a_server_that_dies_in_a_transfer_leaves_the_earlier_output(store, bucket, cut_off):
    random = np.random.default_rng(0)
    book = pd.DataFrame({"market_cap": random.uniform(1, 9, 50_000), "equity_vol": 0.5})
    store.pipe_file(
        source := f"{bucket}/book.parquet", content := parquet(book.assign(default_point=5))
    )
    store.pipe_file(output := f"{bucket}/pd.csv", b"earlier")
    for lifetime, verb in (len(content) // 2, "read"), (2 * len(content), "write"):
        with pytest.raises(InputError, match=f"Cannot {verb} {bucket}.* run again"):
            cut_off(lifetime, obligor.score, source, output, rate=0.04)
        assert store.cat_file(output) == b"earlier"


def test_a_night_is_compared_on_a_machine_that_starts_empty(store, bucket, config, tmp_path):
    store.get(f"{bucket}/books", str(tmp_path / "books"), recursive=True)
    local = {"input": str(tmp_path / "books/{as_of}"), "output": tmp_path / "local"}
    for date in FIRST, SECOND:
        shutil.rmtree(tmp_path / "cache", ignore_errors=True)
        night, expected = obligor.run(config, date), obligor.run(local, date)
    assert (night.data, night.manifest["previous"]) == (f"{bucket}/nights/{SECOND}", FIRST)
    assert night.manifest["comparison"] == expected.manifest["comparison"]
    assert night.manifest["inputs"][0]["path"] == f"{bucket}/books/{SECOND}/a.parquet"
    assert "obligor-mirror" not in json.dumps(night.to_dict())
    assert not list((tmp_path / "cache").rglob("*.parquet"))

    store.get(night.data, str(copy := tmp_path / "copy"), recursive=True)
    assert (copy / "_SUCCESS").read_bytes() == b""
    rows = (
        len(pd.read_parquet(copy)),
        len(pl.read_parquet(copy)),
        len(duckdb.read_parquet(f"{copy}/*.parquet")),
    )
    assert rows == (night.manifest["rows"],) * 3

    again = obligor.run(config, SECOND)
    assert (again.state, again.remark) == ("already published", None)
    audit = obligor.run(f"{night.reports}/manifest.json")
    assert audit.data == f"{bucket}/nights/_audit/{SECOND}"
    assert [check["passed"] for check in audit.manifest["checks"]] == [True, True]


def test_the_marker_comes_last_wherever_publishing_breaks_off(store, bucket, config, cut_off):
    obligor.run(config, FIRST)
    first, marker = (
        contents(store, f"{bucket}/nights/{FIRST}"),
        f"{bucket}/nights/{SECOND}/_SUCCESS",
    )
    size, failures = sum(map(len, first.values())), 0
    for lifetime in (size * k for k in (0.5, 1.5, 2.2, 2.6, 3, 1000)):
        try:
            night = cut_off(lifetime, obligor.run, config, SECOND)
            break
        except InputError:
            failures += 1
            assert not store.exists(marker)
    assert (failures >= 3, night.manifest["parts_reused"], store.exists(marker)) == (True, 2, True)
    assert contents(store, f"{bucket}/nights/{FIRST}") == first


def test_a_night_with_no_marker_is_not_the_previous_one(store, bucket, config):
    obligor.run(config, FIRST)
    store.rm_file(f"{bucket}/nights/{FIRST}/_SUCCESS")
    assert obligor.run(config, SECOND).manifest["previous"] is None
    assert obligor.run(config, FIRST).state == "published"
    store.rm_file(f"{bucket}/nights/{FIRST}/part-00001.parquet")
    with pytest.raises(InputError, match=r"part-00001\.parquet is gone"):
        obligor.run(config, SECOND, redo=True)


def test_a_redo_keeps_the_night_until_the_new_one_is_up(store, bucket, config, monkeypatch):
    def failing(self, file, address, upload=Bucket.upload):
        if file.suffix == ".parquet":
            raise InputError("cut off")
        upload(self, file, address)

    obligor.run(config, FIRST)
    store.pipe_file(own := f"{bucket}/nights/_reports/{FIRST}/sign-off.txt", b"mine")
    before = contents(store, f"{bucket}/nights")
    store.rm_file(f"{bucket}/books/{FIRST}/b.parquet")
    with monkeypatch.context() as patch:
        patch.setattr(Bucket, "upload", failing)
        with pytest.raises(InputError, match="cut off"):
            obligor.run(config, FIRST, redo=True)
    assert before.items() <= contents(store, f"{bucket}/nights").items()
    night = obligor.run(config, FIRST, redo=True)
    assert Bucket(bucket).names_in(night.data) == ["_SUCCESS", "part-00000.parquet"]
    assert (store.cat_file(own), store.find(f"{bucket}/nights/.work")) == (b"mine", [])


def test_a_held_night_has_its_report_there_and_no_rows(store, bucket, config):
    strict = config | {"checks": {"max_unscored_share": 0}}
    with pytest.raises(obligor.NightHeld, match=f"{bucket}/nights/_held/{FIRST}"):
        obligor.run(strict, FIRST)
    assert Bucket(bucket).names_in(f"{bucket}/nights") == ["_held"]
    assert obligor.run(strict, FIRST, force=True).manifest["parts_reused"] == 2
    assert Bucket(bucket).names_in(f"{bucket}/nights") == [FIRST, "_reports"]


def test_what_is_not_ours_is_not_replaced(store, bucket, config, tmp_path):
    def other_machine(event):
        if event.get("stage") == "comparison":
            obligor.run(config | {"work": tmp_path / "other"}, FIRST)

    with pytest.raises(ObligorError, match="Another run has published"):
        obligor.run(config, FIRST, log=other_machine)
    store.pipe_file(f"{bucket}/nights/{SECOND}/part-00000.parquet", b"Spark's")
    with pytest.raises(InputError, match="has no manifest"):
        obligor.run(config, SECOND, redo=True)


def test_folder_markers_are_no_files(store, bucket):
    part = parquet(hull())
    store.pipe({f"{bucket}/emr/day=1/part-0.parquet": part, f"{bucket}/emr/day=1_$folder$": b""})
    store.pipe_file(f"{bucket}/both/part-0.parquet", part)
    store.call_s3("put_object", Bucket=bucket.removeprefix("s3://"), Key="both", Body=b"")
    assert [len(obligor.score(f"{bucket}/{folder}")) for folder in ("emr", "both/")] == [1, 1]


def test_revisions_audits_and_history_in_a_bucket(store, bucket, config, history, monkeypatch):
    monkeypatch.setattr("obligor.nightly.page.write_night_page", lambda *_: None)
    firm, nights = history.firm_id[history.year == history.year.max()].iloc[0], config["output"]
    store.pipe_file(overrides := f"{bucket}/o.csv", f"firm_id,pd\n{firm},0.5\n".encode())
    config |= {"overrides": overrides, "grade_buffer": 0.1}
    first, second = (obligor.run(config, date) for date in (FIRST, SECOND))

    def files(*folders):
        found = (item for folder in folders for item in contents(store, folder).items())
        return {name.rpartition("/")[2]: content for name, content in found}

    published = files(first.data, first.reports)
    store.pipe_file(overrides, f"firm_id,pd\n{firm},0.25\n".encode())
    writes = {name: getattr(Bucket, name) for name in ("upload", "copy", "mark", "remove")}
    standing, marker = set(), f"{first.data}/_SUCCESS"

    def is_marked():
        store.invalidate_cache()
        return store.exists(marker)

    # The run dies at this write of those that find the marker there, or of those that do not.
    for moment in (True, 5), (False, 0), (False, 3), None:
        steps = {True: itertools.count(), False: itertools.count()}

        def dying(write, *arguments, steps=steps, moment=moment):
            if (state := is_marked(), next(steps[state])) == moment:
                raise KeyboardInterrupt
            write(*arguments)

        with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            for name, write in writes.items():
                patch.setattr(
                    Bucket, name, partialmethod(lambda *given, write=write: dying(write, *given))
                )
            obligor.run(config, FIRST, redo=True, reason="typo")
        [row] = obligor.history(nights, firms=firm, until=FIRST).rows.to_pylist()
        standing.add((row["revision"], row["pd"], is_marked()))
    assert standing == {(1, 0.5, True), (1, 0.5, False), (2, 0.25, True)}
    assert files(f"{nights}/_revisions/{FIRST}/1") == published
    for manifest in (
        f"{second.reports}/manifest.json",
        f"{nights}/_revisions/{FIRST}/1/manifest.json",
    ):
        audit = obligor.run(manifest).manifest
        assert [check["value"] for check in audit["checks"]] == [0, 0]
        assert not any("gone" in note for note in audit["notes"])
    assert obligor.migrate(nights).firms > 0
