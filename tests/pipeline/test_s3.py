"""Sources and store on S3, played by moto on loopback."""

import json
import logging
import os
import subprocess

import fsspec
import pandas as pd
import pytest
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError
from moto.server import DomainDispatcherApplication, ThreadedMotoServer

from tests.pipeline.job import FIRST_NIGHT, A, day
from tsclean.errors import InputError
from tsclean.pipeline import night
from tsclean.store import Store, compaction
from tsclean.store.errors import ConflictError, StoreError, without_secrets
from tsclean.store.files import Files
from tsclean.store.table import RunTable

N = FIRST_NIGHT
SECRETS = {
    "AWS_ACCESS_KEY_ID": "dummy-key-id",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret",
    "AWS_SESSION_TOKEN": "dummy-token",
}


@pytest.fixture
def s3(monkeypatch, tmp_path):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    environment = SECRETS | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "absent"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    for name in ("AWS_PROFILE", "AWS_ENDPOINT_URL_S3", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name, raising=False)
    system = fsspec.filesystem("s3", skip_instance_cache=True, use_listings_cache=False)
    system.mkdir("bucket")
    yield system
    system.rm("bucket", recursive=True)
    server.stop()


def on_s3(job, s3):
    for name in ("load", "temperature"):
        s3.put_file(job.folder / name / "all.parquet", f"bucket/{name}/all.parquet")
    config = job.folder / "s3.toml"
    config.write_text(
        job.config.read_text()
        .replace('= "published', '= "s3://bucket/a store')
        .replace('path = "', 'path = "s3://bucket/')
    )
    return config


@pytest.mark.exhaustive
def test_nights_on_s3_equal_nights_on_disk(job, s3, monkeypatch, caplog, cli, tmp_path):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(compaction, "MAX_RUN_FILES", 2)
    config = on_s3(job, s3)
    first = cli("run", config, "--date", day(N))
    assert first.code == 0
    assert s3.cat("bucket/a store/feed/cleaned.parquet") == job.feed()["cleaned.parquet"]
    then = job.cleaned()

    loser = night.plan(config, day(N + 1))
    night.run_night(config, date=day(N + 1))
    with pytest.raises(ConflictError):
        night.publish(loser)
    job.run(N + 1)
    assert s3.cat("bucket/a store/feed/cleaned.parquet") == job.feed()["cleaned.parquet"]

    store = Store.open("s3://bucket/a store")
    decision = {"series_id": A, "date": day(7), "choice": "value", "value": 5.0, "quality": "edited"}
    store.decisions.record([decision | {"raw_load": job.load[A, day(7)]}], reviewer="auditor", reason="Meter read.")
    assert not night.publish_decisions(store.location).warnings
    assert store.snapshot().cleaned([A])["load"][7].as_py() == 5.0
    assert cli("export", store.location, "--as-of", 1, "--out", tmp_path / "then.parquet").code == 0
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "then.parquet").set_index(["series_id", "date"]), then)
    assert not s3.find("bucket/a store/work")

    (single,) = store.feed_files()["cleaned"]
    config.write_text(config.read_text() + '[feed]\nlayout = "partitioned"\n')
    night.run_night(config, date=day(N + 2))
    names = json.loads(s3.cat("bucket/a store/feeds/latest.json"))["files"]["cleaned"]
    days = pd.concat(pd.read_parquet(f"{store.location}/{name}") for name in names).sort_values(["series_id", "date"])
    assert (len(names), days["load"].tolist()) == (12, store.snapshot().cleaned()["load"].to_pylist())
    assert (s3.find("bucket/a store/feed/"), s3.exists(single)) == ([], True)
    written = b"".join(s3.cat(s3.find("bucket/a store")).values()).decode("latin-1")
    records = "".join(record.model_dump_json() for record in store.runs())
    assert not [
        secret for secret in SECRETS.values() if secret in written + records + caplog.text + first.out + first.err
    ]


@pytest.mark.exhaustive
def test_a_rejected_request_does_not_show_its_credentials(job, s3, monkeypatch, cli):
    def rejected(*_, **__):
        raise DeltaError(f"403 SignatureDoesNotMatch: {' '.join(SECRETS.values())}")

    monkeypatch.setattr(DeltaTable, "create_write_transaction", rejected)
    ended = cli("run", on_s3(job, s3), "--date", day(30))
    assert ended.code == 1
    assert "SignatureDoesNotMatch" in ended.err
    assert "dummy" not in ended.err


def test_a_bucket_that_does_not_exist_is_named(job, s3, cli):
    job.configure('"published"', '"s3://absent/store"')
    ended = cli("run", job.config)
    assert ended.code == 1
    assert "s3://absent/store" in ended.err


@pytest.fixture
def requests(s3, monkeypatch):
    """The headers of each request that reaches the server from now on."""
    seen, serve = [], DomainDispatcherApplication.__call__
    monkeypatch.setattr(
        DomainDispatcherApplication,
        "__call__",
        lambda app, asked, answer: seen.append(asked) or serve(app, asked, answer),
    )
    return seen


def decide_once(location="s3://bucket/store"):
    store = Store.open(location, create=True)
    store.decisions.record([{"series_id": A, "date": day(7), "choice": "accept"}], reviewer="auditor", reason="Read.")
    assert len(store.decisions.history()) == 1


def signers(requests):
    """The key and region of the requests' signatures, and their session tokens."""
    assert len({asked["HTTP_USER_AGENT"].partition("/")[0] for asked in requests}) > 1  # both clients took part
    scopes = [asked["HTTP_AUTHORIZATION"].partition("Credential=")[2].split("/") for asked in requests]
    tokens = [asked.get("HTTP_X_AMZ_SECURITY_TOKEN") for asked in requests]
    return {(scope[0], scope[2], token) for scope, token in zip(scopes, tokens, strict=True)}


def test_both_clients_use_aws_region_and_no_unprefixed_variable(requests, monkeypatch):
    monkeypatch.delenv("AWS_SESSION_TOKEN")
    for name, value in {"AWS_REGION": "eu-west-2", "TOKEN": "unrelated", "TIMEOUT": "600", "region": "north"}.items():
        monkeypatch.setenv(name, value)
    decide_once()
    assert signers(requests) == {("dummy-key-id", "eu-west-2", None)}
    assert "TOKEN=unrelated" in subprocess.check_output("env", text=True)


@pytest.mark.parametrize("endpoint_in", ["the profile", "AWS_ENDPOINT_URL_S3"])
def test_both_clients_use_a_profile(requests, monkeypatch, tmp_path, endpoint_in):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    profile = (
        "[profile job]\nregion = ap-south-1\naws_access_key_id = dummy-id\naws_secret_access_key = dummy-profile\n"
    )
    if endpoint_in == "the profile":
        profile += f"endpoint_url = {endpoint}\n"
    else:
        monkeypatch.setenv(endpoint_in, endpoint)
    (tmp_path / "config").write_text(profile)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "job")
    for name in (*SECRETS, "AWS_REGION", "AWS_ENDPOINT_URL"):
        monkeypatch.delenv(name)
    assert Files("s3://bucket/store")._system.s3.meta.endpoint_url == endpoint
    decide_once()
    assert signers(requests) == {("dummy-id", "ap-south-1", None)}
    assert "dummy-profile" not in without_secrets("dummy-profile") + subprocess.check_output("env", text=True)


def test_a_folder_made_in_the_console_is_empty(s3):
    s3.call_s3("put_object", Bucket="bucket", Key="store/", Body=b"")
    decide_once()


def test_a_service_that_ignores_if_none_match_is_refused(s3, monkeypatch):
    serve = DomainDispatcherApplication.__call__

    def ignoring(app, asked, answer):
        asked.pop("HTTP_IF_NONE_MATCH", None)
        return serve(app, asked, answer)

    Store.open("s3://bucket/moved there", create=True)
    monkeypatch.setattr(DomainDispatcherApplication, "__call__", ignoring)
    for location in ("s3://bucket/new", "s3://bucket/moved there"):
        with pytest.raises(StoreError, match="ignores If-None-Match"):
            decide_once(location)


@pytest.mark.parametrize("prefix", ["a#b", "a?b", "a//b", "a/../b"])
def test_a_prefix_that_delta_reads_as_another_is_refused(s3, prefix):
    with pytest.raises(InputError, match="cannot work in a path with"):
        Store.open(f"s3://bucket/{prefix}", create=True)
    assert not s3.find("bucket")


def test_a_commit_that_does_not_show_is_no_success(job, monkeypatch):
    add = RunTable.add
    monkeypatch.setattr(RunTable, "add", lambda table, *given: table.spec.name == "runs" or add(table, *given))
    with pytest.raises(StoreError, match="nothing was published"):
        job.run(N + 1)
