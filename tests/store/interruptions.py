"""Stop the process's writes to a store at a chosen point, as a kill does."""

from contextlib import contextmanager

import pytest
from deltalake import DeltaTable
from deltalake.table import TableAlterer

from tsclean.store.files import Files


class Killed(BaseException):
    pass


@contextmanager
def killed_at(at, error=Killed):
    """From write number `at` on, or from the first whose name holds the text `at`, none succeeds.

    With None, the writes are only counted, in the list that is yielded. After any error but a kill, removing works.
    """
    writes, create = [], Files.create

    def write(name):
        writes.append(name)
        if any(at in each for each in writes) if isinstance(at, str) else at is not None and len(writes) > at:
            raise error

    @contextmanager
    def failing_create(files, name, *given, **named):
        with create(files, name, *given, **named) as file:
            yield file
            write(name)

    def guard(owner, method):
        real = getattr(owner, method)
        patch.setattr(owner, method, lambda *given, **named: write(method) or real(*given, **named))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Files, "create", failing_create)
        for method in ("create_write_transaction", "create_checkpoint"):
            guard(DeltaTable, method)
        guard(TableAlterer, "add_columns")
        for method in ("move", "copy", "gather", *(["remove"] if error is Killed else [])):
            guard(Files, method)
        yield writes
