"""Sphinx's settings for the site. It needs no network, and works when opened from the disk."""

import inspect
import re

from docutils import nodes
from latex2mathml.converter import convert

import tfbank

project = "tfbank"
release = tfbank.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests have run them

smartquotes = False  # quoted values and --flags must be copied as they are
default_role = "py:obj"
autodoc_default_options = {"members": True, "inherited-members": "BaseException, int, Sequence"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"tfbank {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def write_mathml(writer, node):
    """Browsers draw MathML themselves; the usual renderer is fetched from the internet."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def hide_private_fields(_app, _what, _name, thing, _options, signature, result):
    """A class with private fields is made by the library, so its constructor is of no use."""
    hidden = inspect.isclass(thing) and re.search(r"[( ]_\w", signature or "")
    return ("" if hidden else signature), result


def drop_attribute_types(_app, _what, _name, _thing, _options, lines):
    """An array's type fills a line and says nothing. The descriptions give shapes and units."""
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-signature", hide_private_fields)
    app.connect("autodoc-process-docstring", drop_attribute_types, priority=600)  # after Napoleon
