"""`tsclean review`: the review app."""

import os
from typing import Annotated

import typer

from tsclean.cli.reviewing import ReviewerOption, StoreArgument, publish, reviewer_name
from tsclean.cli.terminal import say


def review(
    store: StoreArgument,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")] = 8765,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Anything but loopback needs a secret in TSCLEAN_REVIEW_TOKEN.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name by which browsers reach the app. Repeatable.")
    ] = None,
    reviewer: ReviewerOption = None,
) -> None:
    """Review findings and decide on them, in a browser."""
    from tsclean.review.web.standalone import listen, serve, standalone_app
    from tsclean.store import Store

    token = os.environ.get("TSCLEAN_REVIEW_TOKEN") or None
    name = "" if token else reviewer_name(reviewer)
    app = standalone_app(
        Store.open(store), publish, reviewer=name, host=host, token=token, other_hosts=allow_host or ()
    )
    who = "Reviewers sign in with their name and the token" if token else f"Decisions are recorded as {name}"
    with listen(host, port) as listener:
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        serve(app, listener, ready=lambda: say(f"Review {store} at {address}\n{who}. Press Ctrl+C to stop."))
