"""The words that appear in tsclean's tables and settings."""

from enum import StrEnum


class Method(StrEnum):
    """A way to find faults: our own procedure, or one of the published ones."""

    AUTO = "auto"
    HYPOTHESIS = "hypothesis"
    CHEN_LIU = "chen-liu"
    BUI_JUN = "bui-jun"
    DIAGNOSTICS = "diagnostics"
    LEE_CHOI = "lee-choi"
    MULTIVARIATE = "multivariate"


class Quality(StrEnum):
    """Where a day's published load comes from."""

    ACTUAL = "actual"  # the reading
    SUSPECT = "suspect"  # the reading, which we doubt
    ESTIMATED = "estimated"  # our value
    EDITED = "edited"  # a person's value
    MISSING = "missing"  # no value


NO_OUTLIER = "no outlier"
"""In the audit log's `opinions`, the result of a method that does not find the row's days."""


class Action(StrEnum):
    """What an audit row did to its day."""

    REPLACED = "replaced"  # a reading gave way to another value, or to none if no estimate can be trusted
    FILLED = "filled"  # a day without a reading got a value
    FLAGGED = "flagged"  # the day stays as it was read
    RESTORED = "restored"  # an earlier change or flag was taken back


class Kind(StrEnum):
    """What was found on a day."""

    MISSING = "missing"
    LONG_GAP = "long_gap"
    IMPOSSIBLE = "impossible"
    FILLER = "filler"
    ZERO_RUN = "zero_run"
    STUCK = "stuck"
    UNIT_SLIP = "unit_slip"
    SIGN_SLIP = "sign_slip"
    CATCH_UP = "catch_up"
    SPIKE = "spike"
    OFFSET = "offset"
    INNOVATION = "innovation"
    TEMPORARY_CHANGE = "temporary_change"
    LEVEL_SHIFT = "level_shift"
    EVENT = "event"
    INACTIVE = "inactive"
    SECOND_OPINION = "second_opinion"  # an outlier that only a second opinion finds
    # Episodes.
    MULTIPLIER = "multiplier"
    CONSTANT_OFFSET = "constant_offset"
    SWAP = "swap"
    TRANSFER = "transfer"
    DATE_SHIFT = "date_shift"
    DRIFT = "drift"
    CEILING = "ceiling"
    LINEAR_FILL = "linear_fill"
    COPY = "copy"
    BAD_DELIVERY = "bad_delivery"
    UNEXPLAINED = "unexplained"
    # What the source gave.
    PARTIAL_DAY = "partial_day"
    SOURCE_ESTIMATE = "source_estimate"
    SOURCE_INVALID = "source_invalid"
    MULTI_DAY_READ = "multi_day_read"
    # What a person or a later run did.
    DECLARED_CHANGE = "declared_change"
    DECISION = "decision"
    REVISION = "revision"
    ROLLBACK = "rollback"
    FORGOTTEN = "forgotten"


class Outcome(StrEnum):
    """How far the cleaning of a series got."""

    CLEANED = "cleaned"
    SCREENED_ONLY = "screened_only"
    SKIPPED = "skipped"
    FAILED = "failed"


class Choice(StrEnum):
    """What a person decided about a day's load."""

    ACCEPT = "accept"  # what was published is right
    KEEP_RAW = "keep_raw"  # the reading is right
    VALUE = "value"  # the person's own value is right
    EVENT = "event"  # the reading is right, and too unusual to learn from
    ESTIMATE = "estimate"  # the reading is a fault, and the model is to estimate the day
    FACTOR = "factor"  # the reading times the person's factor is right
    WITHDRAW = "withdraw"  # the day goes back to the model


DID = {
    Choice.ACCEPT: "accepted the published value",
    Choice.KEEP_RAW: "kept the raw reading",
    Choice.VALUE: "entered a value",
    Choice.EVENT: "marked a real event",
    Choice.ESTIMATE: "had the day estimated",
    Choice.FACTOR: "applied a factor",
    Choice.WITHDRAW: "withdrew the decision",
}
"""What a person did, for each choice."""
