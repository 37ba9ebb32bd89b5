"""One set of credentials, region and endpoint for every client of S3.

botocore resolves them, from the environment, profiles and roles. Delta Lake has a client of its own, and is given them.
"""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tsclean.errors import MissingExtraError

_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_AWS_ENDPOINT = re.compile(r"https://s3(\.[a-z0-9-]+)?\.amazonaws\.com")
# Delta Lake takes any variable that is named like one of its client's options, in any case and without `AWS_`.
_UNPREFIXED = re.compile(
    r"(session_)?token|access_key_id|secret_access_key|(default_)?region|bucket(_name)?|endpoint(_url)?(_s3)?"
    r"|(connect_|read_|pool_idle_)?timeout|pool_max_idle_per_host|proxy_(url|ca_certificate|excludes)|user_agent"
    r"|allow_(http|invalid_certificates)|http[12]_\w+|default_content_type|randomize_addresses|imdsv1_fallback"
    r"|virtual_hosted_style_request|unsigned_payload|checksum_algorithm|(metadata|sts)_endpoint|skip_signature"
    r"|copy_if_not_exists|conditional_put|disable_(tagging|bulk_delete)|request_payer|s3_express|role_arn"
    r"|role_session_name|web_identity_token_file|container_\w+_(uri|file)|server_side_encryption|sse_\w+",
    re.IGNORECASE,
)
# Delta Lake copies these options into the process's environment, where workers would inherit keys that expire.
_COPIED = (*_SECRET_VARIABLES, "AWS_REGION", "AWS_ENDPOINT_URL")
_environment_lock = threading.RLock()
_resolved_secrets: dict[str, str] = {}


def s3_options() -> dict[str, Any]:
    """The options for s3fs. botocore itself reads only `AWS_DEFAULT_REGION`, and a cache would hide new files."""
    region = os.environ.get("AWS_REGION")
    client = {"client_kwargs": {"region_name": region}} if region else {}
    return {"use_listings_cache": False, "skip_instance_cache": True, **client}


def s3_filesystem(purpose: str) -> Any:
    import fsspec

    try:
        return fsspec.filesystem("s3", **s3_options())
    except ImportError:
        raise MissingExtraError(purpose, "s3") from None


@contextmanager
def delta_options(filesystem: Any) -> Iterator[dict[str, str]]:
    """What the s3fs `filesystem` uses, as Delta Lake's options. Open the table inside the block.

    Meanwhile, variables that Delta Lake would mistake for options are hidden from compiled code, but not from Python.
    """
    from fsspec.asyn import sync

    client = filesystem.s3.meta
    options = {"AWS_REGION": "us-east-1" if client.region_name in (None, "aws-global") else client.region_name}
    if not _AWS_ENDPOINT.fullmatch(client.endpoint_url):
        options["AWS_ENDPOINT_URL"] = client.endpoint_url
        options["AWS_ALLOW_HTTP"] = str(client.endpoint_url.startswith("http://")).lower()
    keys = sync(filesystem.loop, _current_keys, filesystem.session)
    options |= {name: value for name, value in zip(_SECRET_VARIABLES, keys, strict=True) if value}
    _resolved_secrets.update({options[name]: name for name in _SECRET_VARIABLES if name in options})
    # botocore has already weighed the variables that give an endpoint or a key.
    weighed = (*_COPIED, "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT")
    with _environment_lock:
        hidden = [*weighed, *filter(_UNPREFIXED.fullmatch, os.environ)]
        for name in hidden:
            os.unsetenv(name)
        try:
            yield options
        finally:
            for name in hidden:
                os.putenv(name, os.environ[name]) if name in os.environ else os.unsetenv(name)


def known_secrets() -> dict[str, str]:
    """The name of each key that this process has or had, by its value."""
    return _resolved_secrets | {os.environ[name]: name for name in _SECRET_VARIABLES if name in os.environ}


async def _current_keys(session: Any) -> tuple[str, str, str | None]:
    from botocore.exceptions import NoCredentialsError  # type: ignore[import-untyped]

    if (credentials := await session.get_credentials()) is None:
        raise NoCredentialsError
    keys = await credentials.get_frozen_credentials()
    return keys.access_key, keys.secret_key, keys.token
