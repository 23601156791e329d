"""Rendering the HTML templates. Everything put into them is escaped."""

from functools import cache
from typing import Any

import jinja2

from afml import __version__
from afml.ecg.result import DISCLAIMER, format_clock
from afml.report.times import format_moment


def render(template: str, **values: Any) -> str:
    """One self-contained page."""
    return _environment().get_template(template).render(**values, disclaimer=DISCLAIMER, version=__version__)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("afml.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["clock"] = format_clock
    environment.filters["percent"] = lambda share: "–" if share is None else f"{share:.1%}"
    environment.filters["probability"] = lambda value: "–" if value is None else f"{value:.2f}"
    environment.filters["moment"] = format_moment
    return environment
