"""Fills the templates. A page extends `base.html` and may import `macros.html`."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hil import wording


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
        number=wording.number,
        uncertainty=wording.uncertainty,
        percent_in_lock=wording.percent_in_lock,
        measured=wording.measured,
        limits=wording.limits,
    )
    return environment


def render(template: str, /, **context: Any) -> str:
    """The page `templates/TEMPLATE` as HTML, with every value escaped."""
    return _environment().get_template(template).render(**context)
