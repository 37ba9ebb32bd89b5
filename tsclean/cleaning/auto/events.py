"""Two signs that a deviation really happened: neighbours share it, or it fades like the recovery from a storm."""

from collections.abc import Mapping, Sequence

import numpy as np

from tsclean.arrays import Floats
from tsclean.cleaning.auto.neighbours import NeighbourModel, Signal
from tsclean.cleaning.auto.search import Candidate

WILD = 2.0
"""A deviation beyond this, sevenfold in log load, is no weather's doing."""
NOTICEABLE_T = 2.0
WITNESS_T = 3.0
WITNESS_SIZE = 0.1
"""A witness moves by at least this share of the deviation that it vouches for."""
WITNESS_SHARE = 0.25
"""Of the neighbours' squared correlations."""
COPY_CORRELATION = 0.99
"""A copy repeats its original's faults, so it is no witness."""


class Episode:
    """Adjoining candidates of one sign."""

    def __init__(self, candidates: Sequence[Candidate], deviation: Floats, sd: Floats) -> None:
        self.candidates, self.sign = candidates, np.sign(candidates[0].effect)
        days = np.arange(candidates[0].start, max(candidate.stop for candidate in candidates))
        noticeable = self.sign * deviation[days] > NOTICEABLE_T * sd[days]
        self.days = days[noticeable] if noticeable.any() else days[:1]
        self.depth, self._sd = self.sign * deviation[self.days], sd[self.days]

    @property
    def span(self) -> tuple[int, int]:
        return int(self.days[0]), int(self.days[-1]) + 1

    @property
    def fades(self) -> bool:
        peak = int(self.depth.argmax())
        recovery = self.depth[peak:]
        steady = np.all(np.diff(recovery) < self._sd[peak + 1 :]) and np.all(recovery[1:] > 0.15 * recovery[:-1])
        return bool(len(self.depth) >= 4 and len(recovery) >= 3 and steady and recovery[-1] < 0.4 * recovery[0])

    @property
    def ragged(self) -> bool:
        """Whether the depth varies from day to day, which that of a wrong multiplier does not."""
        return bool(np.ptp(self.depth) > max(3 * self._sd.min(), 0.3 * self.depth.max()))


def witnesses(episode: Episode, link: NeighbourModel, signals: Mapping[str, Signal]) -> tuple[str, ...]:
    """The neighbours that moved the same way on the same days, if there are too many for a coincidence of faults."""
    if episode.depth.min() > WILD:
        return ()
    present, sharing = {}, []
    for name, correlation in link.neighbours.items():
        if correlation >= COPY_CORRELATION or (signal := signals.get(name)) is None:
            continue
        deviation, sd = (signal.on_days_of(link.model, values, np.nan)[episode.days] for values in signal.deviation)
        if (known := np.abs(deviation) < WILD).any():
            present[name] = correlation**2
            moved = known & (episode.sign * deviation > np.maximum(WITNESS_T * sd, WITNESS_SIZE * episode.depth))
            if episode.depth[moved].sum() >= 0.4 * episode.depth[known].sum():
                sharing.append(name)
    fewest = 1 if episode.ragged or len(present) == 1 else 2
    enough = len(sharing) >= fewest and sum(present[name] for name in sharing) >= WITNESS_SHARE * sum(present.values())
    return tuple(sharing) if enough else ()
