"""The Asset event that says that the feed has changed."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tsclean.store import RunRecord, Store


def asset_name(dag_id: str) -> str:
    return f"{dag_id}_feed"


def event_extra(store: "Store", record: "RunRecord") -> dict[str, Any]:
    """`path` always holds the latest feed. `files`, which `manifest` lists too, hold this run's and never change."""
    from tsclean.config import feed_path

    return {
        "path": feed_path(store.location, record.settings.get("feed", {}).get("layout", "single")),
        "files": store.feed_files(record.run_id)["cleaned"],
        "manifest": store.feed_manifest(record.run_id),
        "night": record.night.isoformat(),
        "run_id": record.run_id,
    }


def emit_event(dag_id: str, extra: dict[str, Any]) -> None:
    """From the api-server, as its own route for events does. An Asset that no DAG has declared has no consumer."""
    from airflow.assets.manager import asset_manager
    from airflow.models.asset import AssetModel
    from airflow.utils.session import create_session
    from sqlalchemy import select

    with create_session() as session:
        for asset in session.scalars(select(AssetModel).where(AssetModel.name == asset_name(dag_id))).all():
            asset_manager.register_asset_change(asset=asset, extra=extra, session=session)
