"""A run's record and report."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any

from tsclean.config import FeedSettings
from tsclean.formatting import counted
from tsclean.pipeline.alerts.fleet import latest_night
from tsclean.pipeline.nightly.workdir import GateResult, Plan, ShardResult, WorkDir
from tsclean.review.report.run import report_of as report_of
from tsclean.store import RunRecord, Snapshot, Store
from tsclean.store.schemas import AUDIT, CONTENTS, HISTORY, INTERVAL_AUDIT, INTERVALS
from tsclean.vocabulary import Action

_SERIES_COUNTS = ("judged", "refitted", "new_series", "new_days", "corrected_days")
_QUOTED_READINGS = re.compile(r"(has conflicting duplicates for .*?): \S+ and \S*\w")
"""A record outlasts `forget`. The series table, which does not, has the whole reason."""
_NAMED = 5
"""A warning names this many series, and counts the rest."""


def record_of(
    work: WorkDir,
    plan: Plan,
    base: Snapshot,
    shards: Sequence[ShardResult],
    gate_result: GateResult,
    written: Counter[str],
) -> RunRecord:
    """`written` counts the new rows of each table, and the new audit rows about load by action."""
    held_back = dict(sorted(gate_result.verdict.held_back.items()))
    passed = [counts for shard in shards for name, counts in shard.counts.items() if name not in held_back]
    vanished = {name: days for shard in shards for name, days in shard.vanished.items()}
    stale = {name: f"last read {day}" if day else "never read" for shard in shards for name, day in shard.stale.items()}
    warnings = [*plan.warnings, *gate_result.verdict.warnings]
    if vanished:
        warnings.append(f"Readings of {_listed(vanished)} have vanished from the source. The stored ones are kept.")
    if stale:
        limit = counted(plan.nights.stale_days, "day")
        warnings.append(f"The source is stale: no reading in the last {limit} for {_listed(stale)}.")
    last = work.store.run(base.run_id) if base.run_id else None
    changed = _changed_settings(last.settings, plan.settings) if last else []
    reconfigured = sorted(name for shard in shards for name in shard.reconfigured if name not in held_back)
    if reconfigured and not any(line.startswith("cleaning.") for line in changed):
        changed.append(f"the own settings of {_listed(dict.fromkeys(reconfigured, ''))}")
    feed = FeedSettings.model_validate(plan.settings.get("feed", {}))
    fed = (HISTORY, AUDIT, INTERVALS, INTERVAL_AUDIT) if feed.intervals else (HISTORY, AUDIT)
    return RunRecord(
        **plan.model_dump(include=RunRecord.model_fields.keys() - {"warnings"}),
        number=work.attempt.number,
        attempt=work.attempt.token,
        status="published",
        finished_at=datetime.now(UTC),
        changed_settings=changed,
        counts={
            "series": plan.fleet,
            **{name: sum(counts.get(name, 0) for counts in passed) for name in _SERIES_COUNTS},
            **{action.value: written[action.value] for action in Action},
            "vanished": len(vanished),
            "stale": len(stale),
        },
        timings={
            "plan": round(plan.seconds, 3),
            "clean": round(sum(shard.seconds for shard in shards), 3),
            "validate": round(gate_result.seconds, 3),
        },
        checks=[check.model_dump(mode="json") for check in gate_result.verdict.checks],
        held_back={name: _QUOTED_READINGS.sub(r"\1", why) for name, why in held_back.items()},
        warnings=warnings,
        feed_changed=any(written[spec.name] for spec in fed) or _feed_settings(last) not in (None, feed),
        alerts=list(gate_result.verdict.alerts),
    )


def changes_nothing(store: Store, record: RunRecord, written: Counter[str]) -> bool:
    """Whether the run adds no row, setting, decision, date, alert or warning to what the store already has."""
    if any(written[spec.name] for spec in CONTENTS) or record.changed_settings or record.feed_changed:
        return False
    if not (commits := store.commits()[: record.number - 1]):
        return True
    last = store.run(commits[-1].run_id)
    if not last or last.status == "refused" or last.decisions_version != record.decisions_version:
        return False
    if record.alerts != last.alerts:
        return False
    newest = record.night if record.night == last.night else latest_night(commits) or date.min
    if record.night != newest:
        return record.night < newest
    tonight = [store.run(commit.run_id) for commit in commits if commit.night == newest]
    return set(record.warnings) <= {warning for run in tonight if run for warning in run.warnings}


def _feed_settings(record: RunRecord | None) -> FeedSettings | None:
    return FeedSettings.model_validate(record.settings.get("feed", {})) if record else None


def _listed(series: Mapping[str, str]) -> str:
    named = [f"{name}: {series[name]}" if series[name] else name for name in sorted(series)[:_NAMED]]
    more = [f"and {len(series) - _NAMED:,} more"] if len(series) > _NAMED else []
    return f"{len(series):,} series ({'; '.join(named + more)})"


def _changed_settings(then: Mapping[str, Any], now: Mapping[str, Any], prefix: str = "") -> list[str]:
    """One line for each setting that differs. A key that only one version of tsclean knows is no change."""
    lines = []
    for key in sorted(then.keys() & now.keys()):
        if isinstance(then[key], Mapping) and isinstance(now[key], Mapping):
            lines += _changed_settings(then[key], now[key], f"{prefix}{key}.")
        elif then[key] != now[key]:
            lines.append(f"{prefix}{key}: {_shown(then[key])} -> {_shown(now[key])}")
    return lines


def _shown(value: Any) -> str:
    return "set" if isinstance(value, Mapping) else "not set" if value is None else str(value)
