"""`tsclean explain`: why a day has its value."""

from tsclean.cli.reviewing import DateArgument, SeriesArgument, StoreArgument, parse_day
from tsclean.cli.terminal import say


def explain(store: StoreArgument, series: SeriesArgument, date: DateArgument) -> None:
    """Show what was read on a day, why it changed, and who decided."""
    from tsclean.review.cache import SnapshotCache
    from tsclean.review.explain import explain
    from tsclean.review.plain_text import explanation_lines
    from tsclean.store import Store

    day = parse_day(date)
    for line in explanation_lines(explain(SnapshotCache(Store.open(store)).view(), series, day)):
        say(line)
