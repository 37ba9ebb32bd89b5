"""`tsclean verify`: prove that the audit log explains the published values."""

from tsclean.cli.reviewing import StoreArgument
from tsclean.cli.terminal import progress, say
from tsclean.errors import TscleanError
from tsclean.formatting import counted


def verify(store: StoreArgument) -> None:
    """Check that readings plus audit rows give the published values."""
    from tsclean.review.verify import Tally, mismatches
    from tsclean.store import Store

    tally, wrong = Tally(), 0
    with progress("Verifying") as report:
        for mismatch in mismatches(Store.open(store), tally, report):
            say(f"{mismatch.series_id} {mismatch.date}: {mismatch.problem}")
            wrong += 1
    if tally.run_id is None:
        raise TscleanError(f"Nothing has been published to {store}, so there is nothing to verify.")
    checked = f"{counted(tally.days, 'day')} of {tally.series:,} series and {counted(tally.audit_rows, 'audit row')}"
    if wrong:
        raise TscleanError(f"Found {counted(wrong, 'problem')} in {checked}, as of run {tally.run_id}.")
    say(f"Verified {checked}, as of run {tally.run_id}.")
    say("Raw readings plus audit rows give exactly the published values, and the feed matches.")
