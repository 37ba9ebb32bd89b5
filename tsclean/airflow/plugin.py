"""The review app inside Airflow's UI, behind Airflow's login.

Every Airflow process imports its plugins, so the app is built only when the api-server first needs it.
"""

import logging
import os
from functools import cache
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

from airflow.configuration import conf
from airflow.plugins_manager import AirflowPlugin

from tsclean.errors import InputError, TscleanError

if TYPE_CHECKING:
    from fastapi import FastAPI
    from starlette.types import Receive, Scope, Send

    from tsclean.store import RunRecord, Store

PREFIX = "/tsclean"


async def _review_app(scope: "Scope", receive: "Receive", send: "Send") -> None:
    from starlette.concurrency import run_in_threadpool

    # The imports take seconds, which the api-server's other requests should not wait for.
    app = await run_in_threadpool(_build_app)
    await app(scope, receive, send)


@cache
def _build_app() -> "FastAPI":
    from airflow.api_fastapi.auth.managers.models.base_user import BaseUser
    from airflow.api_fastapi.core_api.security import get_user, requires_access_dag
    from fastapi import Depends, HTTPException, Request

    from tsclean.review.web import Reviewer, create_app

    # The id is fixed here: left open, Airflow would take it from the request's query.
    require_read, require_edit = (requires_access_dag(method, param_dag_id=_dag_id()) for method in ("GET", "PUT"))

    def identify(request: Request, user: Annotated[BaseUser, Depends(get_user)]) -> Reviewer:
        require_read(request, user)
        try:
            require_edit(request, user)
        except HTTPException:
            return Reviewer(user.get_name(), may_decide=False)
        return Reviewer(user.get_name())

    return create_app(_open_store, identify, _publish)


def _open_store() -> "Store":
    from tsclean.config import load_config
    from tsclean.store import Store

    path = os.environ.get("TSCLEAN_CONFIG")
    if not path:
        raise TscleanError("Set TSCLEAN_CONFIG on the api-server to the path of tsclean.toml, and restart it.")
    location = load_config(path).store
    try:
        return Store.open(location)
    except InputError as error:
        raise TscleanError(f"There is nothing to review until the DAG has run once. {error}") from None


def _publish(store: "Store") -> "RunRecord":
    from tsclean.airflow.events import emit_event, event_extra
    from tsclean.pipeline.night import publish_decisions

    record = publish_decisions(store.location)
    if record.feed_changed:
        try:
            emit_event(_dag_id(), event_extra(store, record))
        except Exception as error:
            logging.getLogger(__name__).exception("The Asset event of run %s failed.", record.run_id)
            raise TscleanError(
                f"Run {record.run_id} was published, but Airflow could not start the feed's consumers "
                f"({type(error).__name__}). Trigger them by hand."
            ) from None
    return record


def _dag_id() -> str:
    return os.environ.get("TSCLEAN_DAG_ID") or "tsclean"


def _address() -> str:
    """Airflow may itself be served under a path."""
    return f"{urlsplit(conf.get('api', 'base_url', fallback='')).path.rstrip('/')}{PREFIX}/"


class ReviewPlugin(AirflowPlugin):
    """Whoever may read the DAG may look, and whoever may edit it may decide."""

    name = "tsclean"
    fastapi_apps = [{"name": "tsclean", "app": _review_app, "url_prefix": PREFIX}]  # noqa: RUF012
    external_views = [{"name": "tsclean", "href": _address(), "url_route": "tsclean", "destination": "nav"}]  # noqa: RUF012
