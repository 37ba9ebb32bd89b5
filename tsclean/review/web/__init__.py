"""The review app. The host application supplies the authentication, and the function that publishes decisions."""

from tsclean.review.web.app import create_app
from tsclean.review.web.context import Reviewer

__all__ = ["Reviewer", "create_app"]
