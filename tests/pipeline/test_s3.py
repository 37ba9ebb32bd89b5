"""Sources and store on S3, played by moto on loopback."""

import logging

import fsspec
import pandas as pd
import pytest
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError
from moto.server import ThreadedMotoServer

from tests.pipeline.job import FIRST_NIGHT, A, day
from tsclean.pipeline import night
from tsclean.store import Store, compaction
from tsclean.store.errors import ConflictError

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
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "absent"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    monkeypatch.delenv("AWS_ENDPOINT_URL_S3", raising=False)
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
    written = b"".join(s3.cat(s3.find("bucket/a store")).values()).decode("latin-1")
    records = "".join(record.model_dump_json() for record in store.runs())
    assert not [
        secret for secret in SECRETS.values() if secret in written + records + caplog.text + first.out + first.err
    ]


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
