"""Fills in the templates. Whatever they print is text, unless a template itself made it."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fairfill.files.messages import clipped, plain
from fairfill.web import figures


def _visible(value: object) -> object:
    """Spells out control characters, since escaping leaves them alone and one can turn a sentence round."""
    if isinstance(value, float):
        return round(value, 1)  # Only a coordinate in a chart is ever a float.
    return plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value


_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    finalize=_visible,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters |= {figure.__name__: figure for figure in (*figures.FILTERS, clipped, plain)}


def render(template: str, **values: object) -> str:
    return _templates.get_template(template).render(values) + "\n"
