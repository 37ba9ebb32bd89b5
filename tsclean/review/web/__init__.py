"""The review app. Whoever mounts it says who the visitor is, and how decisions get published."""

from tsclean.review.web.app import create_app
from tsclean.review.web.visit import Reviewer

__all__ = ["Reviewer", "create_app"]
