"""The regression on which explanations compete: a series' readings with a free step at each of their edges.

    value - weather - calendar - neighbours = slow level + season + steps + AR noise

The first three effects and the noise come from the series' models. The rest is fitted here, because a lasting fault
biases those terms of a load model. Edges are chosen stepwise by Chen and Liu's level-shift statistic. An explanation
then takes the place of the steps at its two ends, and gains or loses log-likelihood by that.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tsclean.arima.banded import LONGEST_BLOCK, innovations
from tsclean.arima.quantiles import median
from tsclean.arrays import Floats, Integers, Mask
from tsclean.cleaning.episodes.step_regression import FREE_PRECISION, ArNoise, Gain, StepRegression
from tsclean.cleaning.episodes.table import LoadTable, Span
from tsclean.cleaning.evidence import Evidence

WEAK_EDGE_T = 2.0
"""From this t statistic on, a step that is no edge may end what an edge began."""
GAP_POWER = 0.35
"""The error of a reading after a gap grows by this power of the days since the last one."""
LEVEL_KNOT_DAYS, MAX_LEVEL_KNOTS = 40, 100
WANDER = 0.5
"""The slow level moves from knot to knot by this share of the error of the noise's mean over that time."""
MAX_PERSISTENCE = 0.88
"""The largest sum of AR coefficients. Slower movement is left to the level."""
MIN_SCALE = 0.002
"""In the model's units. No real step is measured better than this, however regular the series."""
CANCELLING_SHARE = 0.35
"""Two steps cancel if their sum is below this share of the larger."""
MAX_SIZE_RATIO = 2.5
ENDS_TRIED = 3
MAX_DAYS = 730
REAL_STEP_COST, SHARED_STEP_COST = 13.0, 3.0
"""Minus the log prior of a real step of a given day and size: in a series without others, and if others share it."""
SIZE_WEIGHT, TYPICAL_STEP = 2.5, 0.35
"""Real steps get rarer as the first power of their size. `REAL_STEP_COST` is for the second, in log load."""
HABIT_WEIGHT, HABIT_SIZE = 1.5, 0.6
"""The cost falls by the first times log(1 + steps a year), counting those of at least the second share of the size."""
MAX_HABIT = 6.0
"""A series that makes more such steps a year, spikes aside, switches between levels. Its steps cost nothing."""
MAX_SPIKE_DAYS = 2
LIKELIHOOD_FREEDOM, STEP_FREEDOM = 5, 7
"""Degrees of freedom of Student's t for a day's innovation, and for the statistic of a step."""
YEAR_DAYS, RECURRING_SHARE = 364, 0.4
"""Another year shows an effect too if the two years differ by less than this share of it."""
SEASON_MOVES, MOVED_RECURRING_SHARE = (-21, -14, -7, 7, 14, 21), 0.2
"""A season may begin so many days earlier or later in another year. The years must then agree to this share."""
MIN_BASE = 0.1
"""In the model's unit. A step in a smaller load is taken as a share of this."""


class EdgeModel:
    """One series on the table's axis. `load` is what is to be explained, and NaN where it cannot be used."""

    def __init__(
        self, table: LoadTable, load: Floats, evidence: Evidence, shared: Mask, explained: Mask, *, alone: bool = False
    ) -> None:
        """Other series have a step on the `shared` days, and an episode is known to have one on the `explained`."""
        name, model = evidence.readings.series_id, evidence.model
        noise = model.regression if alone else evidence.neighbour_model.regression
        self._inputs = table, load, evidence, shared, explained
        self.name, self.scale, self.settings = name, model.scale, evidence.readings.settings
        self.load, self._shared, self._explained = load, shared, explained
        self.values = self.forward(load)
        self.known = np.isfinite(self.values)
        self.days = np.flatnonzero(self.known)
        self.expected = self.scale.back(table.placed(name, model.regression.mean))
        """The load by the series' own weather and calendar."""
        self._costs: dict[int, float] = {}
        ar, sd = noise.parameters.noise.ar, np.maximum(table.placed(name, noise.scale, 1.0)[self.days], MIN_SCALE)
        gap = np.minimum(self.days - np.append(self.days[0] - LONGEST_BLOCK, self.days[:-1]), LONGEST_BLOCK)
        ar = ar * MAX_PERSISTENCE / max(ar.sum(), MAX_PERSISTENCE)
        self._noise = ArNoise(ar, self.days, sd * gap**GAP_POWER, len(load))

        driven = table.placed(name, model.regression.mean - model.level + (0 if alone else noise.mean), 0.0)
        slow, precision = self._level_rows(median(sd))
        levels = len(slow)
        if model.learning and (prior := model.regression.parameters.prior.get("annual")):
            seasons = table.placed(name, model.terms.groups["annual"], 0.0).T
            driven -= model.regression.parameters.coefficients["annual"] @ seasons
            slow, precision = np.vstack([slow, seasons]), np.append(precision, np.full(len(seasons), 1 / prior))
        self._target = self.values - driven
        self._fit = fit = StepRegression(self._noise, self._target, slow, precision)
        self.edges, self.size, self.error, self.statistic = fit.edges, fit.size, fit.error, fit.size / fit.error
        self._smooth = driven + fit.coefficients[: len(slow)] @ slow
        self._seasons = fit.coefficients[levels : len(slow)] @ slow[levels:]

    @cached_property
    def alone(self) -> "EdgeModel":
        """The same series without its neighbours, which would explain away a step that they share."""
        return EdgeModel(*self._inputs, alone=True)

    def forward(self, load: Floats) -> Floats:
        """Load in the model's units, and NaN where it has no logarithm."""
        return self.scale.forward(np.where(load > 0, load, np.nan) if self.scale.log else load)

    def usual(self, span: Span) -> Floats:
        """The load expected on these days, had the level stayed where it was before them."""
        level = self.steps[span.start - 1] if span.start else 0.0
        return self.scale.back(self._smooth[span.days] + level)

    def relative(self, day: int) -> float:
        """The step on a day as the logarithm of a ratio."""
        if self.scale.log:
            return float(self.size[day])
        before = max(abs(float(self.usual(Span(day, day + 1))[0])) / self.scale.unit, MIN_BASE)
        return float(np.log(max(before + self.size[day], MIN_BASE * before) / before))

    def test(self, span: Span, shapes: Floats, *, ends: tuple[int, ...] | None = None) -> Gain:
        """Put an effect on the span, a column for each shape, in place of the edges at its `ends`.

        The gain includes the cost of those edges as real steps, which is saved.
        """
        replaced = [day for day in self.edges.tolist() if day in (span if ends is None else ends)]
        return self._fit.test(span, shapes, replaced, sum(map(self.cost, replaced)))

    def cost(self, day: int) -> float:
        """Minus the log probability that this day's step is real. It is low where the series often moves so."""
        if day not in self._costs:
            self._costs[day] = self._cost(day)
        return self._costs[day]

    def _cost(self, day: int) -> float:
        if self.steps_like((day,)) * 365 > MAX_HABIT * max(len(self.days), 365):
            return 0.0
        others = self.lasting[(self.lasting != day) & ~self._explained[self.lasting]]
        alike = max(0, np.sum(np.abs(self.size[others]) >= HABIT_SIZE * abs(self.size[day])) - 1)
        habit = HABIT_WEIGHT * np.log1p(alike * 365 / max(len(self.days), 365))
        as_noise = (STEP_FREEDOM + 1) / 2 * np.log1p(self.statistic[day] ** 2 / STEP_FREEDOM)
        by_size = REAL_STEP_COST + SIZE_WEIGHT * np.log(min(max(abs(self.relative(day)) / TYPICAL_STEP, 0.1), 2))
        return float(max(0, min(SHARED_STEP_COST if self._shared[day] else by_size, as_noise) - habit))

    def steps_like(self, days: tuple[int, ...]) -> int:
        """How many other edges are about as large as those on these days, and belong to no spike or known episode."""
        others = self._unexplained
        alike = others[np.abs(self.size[others]) >= HABIT_SIZE * np.abs(self.size[list(days)]).mean()]
        return len(set(alike.tolist()) - set(days))

    @cached_property
    def _unexplained(self) -> Integers:
        ends = [day for span in self.brief if span.length > MAX_SPIKE_DAYS for day in span]
        edges = np.array([*self.lasting, *ends], dtype=np.int64)
        return edges[~self._explained[edges]]

    def misfit(self, load: Floats, level: Floats | float | None = None) -> Floats:
        """Each day's minus log density under Student's t, if this were the load. It is 0 where there is none."""
        residuals = self.forward(load) - self._smooth - (self.steps if level is None else level)
        known = np.isfinite(residuals) & self.known
        carried = np.where(known, residuals, 0)[np.maximum.accumulate(known * np.arange(len(load)))]
        shocks = innovations(carried, self._noise.ar) * self._noise.weights * known
        return np.asarray((LIKELIHOOD_FREEDOM + 1) / 2 * np.log1p(shocks**2 / LIKELIHOOD_FREEDOM))

    def departs(self, span: Span, effects: Floats) -> bool:
        """Whether the span stays about `effects` from the days before it, and is further than they from the usual.

        An effect that changes from day to day may leave steps inside the span, up to the size of that change.
        """
        effect, change = median(effects), effects - effects[0]
        inside = self.steps[span.days] - self.steps[span.start]
        inside = (inside - np.clip(inside, np.minimum(change, 0), np.maximum(change, 0)))[self.known[span.days]]
        if max(abs(median(inside)), abs(median(inside[-3:]))) > abs(effect) / 2:
            return False
        seasonal = self._target - self._seasons
        around = np.append(seasonal[max(0, span.start - 365) : span.start], seasonal[span.stop : span.stop + 365])
        distance = median(seasonal[span.days]) - median(around)
        return bool(abs(distance - effect) < abs(distance))

    def recurs(self, span: Span, effect: float) -> bool:
        """Whether about the same dates of most other years show the effect too, as a term or a heating season does."""
        alike = [
            same < RECURRING_SHARE
            or any(
                abs(self._change_from(span, years * YEAR_DAYS + moved) / effect) < MOVED_RECURRING_SHARE
                for moved in SEASON_MOVES
                if abs(moved) < span.length / 2
            )
            for years in (-2, -1, 1, 2)
            if np.isfinite(same := self._change_from(span, years * YEAR_DAYS) / effect)
        ]
        return bool(sum(alike) > len(alike) / 2)

    def _change_from(self, span: Span, later: int) -> float:
        """The span's median distance from the days that are so much later. It is NaN if too few of them are known."""
        days = np.arange(max(span.start, -later), min(span.stop, len(self.load) - later))
        change = self._target[days] - self._target[days + later]
        change = change[np.isfinite(change)]
        return median(change) if len(change) > min(span.length / 3, LEVEL_KNOT_DAYS) else np.nan

    @cached_property
    def residuals(self) -> Floats:
        """The values less all that is fitted but the steps."""
        return np.asarray(self.values - self._smooth)

    @cached_property
    def steps(self) -> Floats:
        """The sum of the steps up to each day."""
        return np.cumsum(np.bincount(self.edges, self.size[self.edges], len(self.load)))

    @cached_property
    def brief(self) -> list[Span]:
        """Spans of at most `LONGEST_BLOCK` days whose steps cancel, such as spikes. Shorter ones are taken first."""
        free, found = self.edges.tolist(), []
        size, rank = (dict(zip(free, x.tolist(), strict=True)) for x in (self.size[free], self.days.searchsorted(free)))
        for count in (2, 3, 4):
            for longest in (2, LONGEST_BLOCK):
                at = 0
                while at + count <= len(free):
                    group = free[at : at + count]
                    sizes, inside = [size[day] for day in group], rank[group[-1]] - rank[group[0]]
                    if inside <= longest and abs(sum(sizes)) < CANCELLING_SHARE * max(map(abs, sizes)):
                        found.append(Span(group[0], group[-1]))
                        del free[at : at + count]
                    else:
                        at += 1
        self._lasting = np.array(free, dtype=np.int64)
        return found

    @property
    def lasting(self) -> Integers:
        """The edges that are no part of a brief span."""
        _ = self.brief
        return self._lasting

    @cached_property
    def spans(self) -> list[Span]:
        """The spans that an explanation with two edges may have."""
        return sorted({*self.brief, *(span for edge in self.lasting.tolist() for span in self._spans_at(edge))})

    def _spans_at(self, edge: int) -> Iterator[Span]:
        """From the edge to the days, before and after it, whose steps are the most likely to cancel its own."""
        ratio = -self.size / self.size[edge]
        fits = (ratio > 1 / MAX_SIZE_RATIO) & (ratio < MAX_SIZE_RATIO) & (np.abs(self.statistic) > WEAK_EDGE_T)
        fits[list(set(self.edges.tolist()).difference(self.lasting.tolist()))] = False
        ends = np.flatnonzero(fits)
        ends = ends[np.abs(ends - edge) <= MAX_DAYS]
        mismatch = (self.size[ends] + self.size[edge]) ** 2 / (self.error[ends] ** 2 + self.error[edge] ** 2)
        merit = np.minimum(self.statistic[ends] ** 2 / 2, REAL_STEP_COST) - 2 * np.log(np.abs(ends - edge))
        for end in ends[np.argsort(3 * np.log1p(mismatch / 5) - merit, kind="stable")[:ENDS_TRIED]].tolist():
            yield Span(min(edge, end), max(edge, end))

    def _level_rows(self, sd: float) -> tuple[Floats, Floats]:
        """A constant and the ramps of a random walk, with their prior precisions."""
        length = self.days[-1] - self.days[0] + 1
        knots = int(np.clip(round(length / LEVEL_KNOT_DAYS), 1, MAX_LEVEL_KNOTS))
        time = (np.arange(len(self.load)) - self.days[0]) * knots / length
        variance = (WANDER * sd / (1 - self._noise.ar.sum()) / LEVEL_KNOT_DAYS) ** 2 * length / knots
        rows = np.clip(time - np.arange(-1.0, knots)[:, None], 0, 1)
        return rows, np.append(FREE_PRECISION, np.full(knots, 1 / variance))
