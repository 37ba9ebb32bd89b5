"""Open episodes that undo nothing. They keep days provisional while a step or a dead meter may yet end."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tsclean.cleaning.episodes.edges import EdgeModel
from tsclean.cleaning.episodes.explanations.multiplier import CLEAR_EDGE_T, MIN_CHANGE, MIN_STEP_DAYS
from tsclean.cleaning.episodes.table import LoadTable, Span
from tsclean.cleaning.prepare import Prepared
from tsclean.episode import MAX_OPEN_DAYS, Correction, Episode
from tsclean.vocabulary import Kind

WATCHED = (Kind.LEVEL_SHIFT, Kind.ZERO_RUN, Kind.STUCK)
USUAL_DAYS = 45
"""A step that returns to the median level of so many days before it is a recovery, as after a storm."""
NEARBY_DAYS = 2
"""Two edges this close are the same one."""


def steps(
    table: LoadTable, name: str, model: EdgeModel | None, found: Sequence[Episode], earlier: Sequence[Episode]
) -> Iterator[Episode]:
    """The recent abrupt steps that none of the `found` episodes explains.

    One that is no longer watched, because it is old or has gone back, ends on its first day.
    """
    claimed = [table.position(day) for each in found for day in (each.first, each.last) if day]

    def is_unclaimed(episode: Episode) -> bool:
        return all(abs(table.position(episode.first) - day) > NEARBY_DAYS for day in claimed)

    for episode in earlier:
        if episode.kind is Kind.LEVEL_SHIFT and episode.last is None and is_unclaimed(episode):
            day = table.position(episode.first)
            old = table.own_days(name).stop - day > MAX_OPEN_DAYS
            yield replace(episode, last=episode.first) if old or (model and _went_back(model, day)) else episode
            claimed.append(day)
    for day in model.lasting.tolist() if model else ():
        if model and _is_open_step(model, day):
            span, factor = Span(day, len(model.load)), np.exp(model.relative(day))
            if is_unclaimed(step := table.episode(Kind.LEVEL_SHIFT, Correction.KEEP, span, [name], factor=factor)):
                yield step


def _is_open_step(model: EdgeModel, day: int) -> bool:
    recent = len(model.load) - day < MAX_OPEN_DAYS and model.known[day:].sum() >= MIN_STEP_DAYS
    clear = abs(model.statistic[day]) > CLEAR_EDGE_T and abs(model.relative(day)) > MIN_CHANGE
    usual = np.median(model.steps[max(0, day - USUAL_DAYS) : day])
    recovery = (model.steps[-1] - usual) / model.size[day] < 1 / 2
    return bool(recent and clear and not recovery and not _went_back(model, day))


def _went_back(model: EdgeModel, day: int) -> bool:
    """Whether the latest days have less than half of the step on this day left."""
    if day <= NEARBY_DAYS or day not in model.edges:
        return False
    return bool(np.all((model.steps[-MIN_STEP_DAYS:] - model.steps[day - 1]) / model.size[day] < 1 / 2))


def dead_meter(prepared: Prepared, earlier: Sequence[Episode]) -> Iterator[Episode]:
    """The run of zeros or repeats that reaches the last day, and that of an earlier night if it has ended since."""
    readings, kinds = prepared.series.readings, prepared.screening.kinds
    sound = np.flatnonzero(np.isfinite(prepared.series.load))
    running = [each for each in earlier if each.kind in (Kind.ZERO_RUN, Kind.STUCK) and each.last is None]
    for episode in running:
        after = sound[sound > (episode.first - readings.start).days]
        yield replace(episode, last=readings.day(after[0] - 1)) if len(after) else episode
    start = int(sound[-1]) + 1 if len(sound) else len(kinds)
    if not any(each.first >= readings.day(start) for each in running):
        for day in range(start, len(kinds)):
            if kinds[day] in (Kind.ZERO_RUN, Kind.STUCK):
                yield Episode(kinds[day], Correction.ESTIMATE, readings.day(day), None, (readings.series_id,))
                return
