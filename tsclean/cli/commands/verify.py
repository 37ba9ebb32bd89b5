"""`tsclean verify`: prove that the audit log explains the published values, and that the past is unaltered."""

from typing import TYPE_CHECKING, Annotated

import typer

from tsclean.cli.reviewing import StoreArgument
from tsclean.cli.terminal import progress, say
from tsclean.errors import TscleanError
from tsclean.formatting import counted, quoted

if TYPE_CHECKING:
    from tsclean.review.verify.chain import Chain


def verify(
    store: StoreArgument,
    head: Annotated[
        str | None, typer.Option(metavar="DIGEST", help="A head digest that `verify` printed earlier, to check too.")
    ] = None,
) -> None:
    """Check that readings plus audit rows give the published values, and that no past run was altered."""
    from tsclean.review.verify import Tally, mismatches
    from tsclean.review.verify.chain import Chain
    from tsclean.store import Store

    opened, tally, wrong = Store.open(store), Tally(), 0
    with progress("Verifying") as report:
        for mismatch in mismatches(opened, tally, report):
            say(f"{mismatch.series_id} {mismatch.date}: {mismatch.problem}")
            wrong += 1
    if tally.run_id is None:
        raise TscleanError(f"Nothing has been published to {store}, so there is nothing to verify.")
    chain = Chain(opened)
    problems = list(chain.problems())
    if head is not None and not chain.run_with_head(head):
        problems.append(
            f"No run has the head digest {head}. The history was altered or cut short, or is another store's."
        )
    for problem in problems:
        say(problem)
    checked = f"{counted(tally.days, 'day')} of {tally.series:,} series and {counted(tally.audit_rows, 'audit row')}"
    if wrong := wrong + len(problems):
        raise TscleanError(f"Found {counted(wrong, 'problem')} in {checked}, as of run {tally.run_id}.")
    say(f"Verified {checked}, as of run {tally.run_id}.")
    say("Raw readings plus audit rows give exactly the published values, and the feed matches.")
    _describe_chain(chain, head)


def _describe_chain(chain: "Chain", head: str | None) -> None:
    if chain.head is None:
        say("This store has no hash chain yet. Its runs join one with the next run.")
        return
    say(f"The hash chain of {counted(len(chain.records), 'run')} is unbroken.")
    if head is not None and (earlier := chain.run_with_head(head)):
        say(f"The digest that you gave is that of run {earlier.run_id}.")
    # Erasing is the one way to change earlier rows without breaking the chain, so an auditor must see each use.
    for record in chain.records:
        if (remedy := record.remedy) and remedy.command == "forget":
            say(f"Run {record.run_id} erased rows of {quoted(remedy.series_ids[0])}, for {remedy.reviewer}.")
    say(f"Head digest: {chain.head}")
