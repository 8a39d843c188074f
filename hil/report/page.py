"""Fills the templates. A page extends `base.html` and may import `macros.html`."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hil import formatting


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("hil.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=formatting.number,
        uncertainty=formatting.uncertainty,
        measured=formatting.measured,
        place=formatting.place,
        percent_in_lock=formatting.percent_in_lock,
    )
    return environment


def render(template: str, /, **context: Any) -> str:
    """The page `templates/TEMPLATE` as HTML, with every value escaped."""
    return _environment().get_template(template).render(**context)
