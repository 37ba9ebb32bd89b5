"""The templates of the report and the app. Whatever they print is escaped."""

from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from tsclean import __version__, formatting
from tsclean.review import words
from tsclean.vocabulary import DID

_FILTERS = (
    formatting.compact, formatting.counted, formatting.number,
    words.amount, words.duration, words.finding, words.kind, words.label, words.moment, words.off, words.reason,
    words.remedy, words.run_name, words.share, words.span, words.statistic, words.opinions, words.disagreement,
)  # fmt: skip

_ENVIRONMENT = Environment(
    loader=PackageLoader("tsclean.review"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_ENVIRONMENT.filters |= {function.__name__: function for function in _FILTERS}
_ENVIRONMENT.globals |= {"version": __version__, "did": DID}


def render(template: str, /, **context: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(context)


def compile_templates() -> None:
    """Spare the first visitor of each page the wait."""
    for name in _ENVIRONMENT.list_templates():
        _ENVIRONMENT.get_template(name)


def base_style() -> Markup:
    """The style sheet, to embed in a page that loads no files."""
    return Markup(files("tsclean.review").joinpath("static/base.css").read_text(encoding="utf-8"))
