"""A cleaner that misbehaves on series with telling names. Worker processes import it by name."""

import os
import signal
import time

from tsclean.cleaning import clean_cohort


def clean(cohort):
    names = {readings.series_id for readings in cohort}
    if "dies" in names:
        os.kill(os.getpid(), signal.SIGKILL)
    if "hangs" in names:
        time.sleep(600)
    if "raises" in names:
        raise ZeroDivisionError("on purpose")
    print("chatter on standard output")
    return clean_cohort(cohort)


def doze(cohort):
    """Never fits anything, so that a short timeout is safe on a busy machine."""
    from tsclean.cleaning import untouched
    from tsclean.vocabulary import Outcome

    if any(readings.series_id == "hangs" for readings in cohort):
        time.sleep(600)
    return [untouched(readings, Outcome.SKIPPED, "") for readings in cohort]
