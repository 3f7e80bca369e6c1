"""The manual as a site. CONTRIBUTING.md has the command that builds it, which needs no network."""

import inspect
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer

import fdrx

project, release = "fdrx", fdrx.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "sphinxarg.ext",
]
default_role = "py:obj"
exclude_patterns = ["_templates"]
templates_path = ["_templates"]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = "fdrx"
html_show_copyright = html_show_sourcelink = False
html_math_renderer = "mathml"
html_theme_options = {"secondary_sidebar_items": ["page-toc", "sg_download_links"]}
html_static_path = ["_static"]
html_css_files = ["math.css"]
html_sidebars = {"flags": []}

sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "filename_pattern": ".",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "run_stale_examples": True,
    "reference_url": {},
    "capture_repr": (),
}

MODULES = (fdrx, fdrx.methods, fdrx.pi0, fdrx.models, fdrx.theory, fdrx.plot)
# Some file systems cannot tell fdrx.Audit from fdrx.audit.
autosummary_filename_map = {
    f"{module.__name__}.{name}": f"{module.__name__}.{name}-class"
    for module in MODULES
    for name in module.__all__
    if name != name.lower() and name.lower() in module.__all__
}


def list_public_names(app, config):
    """Write a page for each module, which leads to one for each name in its `__all__`."""
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    for module in MODULES:
        title = module.__name__
        lines = [title, "=" * len(title), "", f".. automodule:: {title}", ""]
        for heading, is_kind in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
            names = sorted(x for x in module.__all__ if is_kind(getattr(module, x)))
            if names:
                lines += [f".. rubric:: {heading}", "", ".. autosummary::", "   :toctree:"]
                lines += ["   :signatures: none", "", *(f"   {name}" for name in names), ""]
        (folder / f"{title}.rst").write_text("\n".join(lines), encoding="utf-8")


def skip_member(app, what, name, value, skip, options):
    """A class's docstring lists its fields, and a built-in method's hooks are its base's."""
    return skip or (what == "class" and not (inspect.isfunction(value) or type(value) is property))


def write_mathml(display):
    """Browsers draw MathML themselves, so the pages need no script from elsewhere."""

    def visit(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("config-inited", list_public_names)
    app.connect("autodoc-skip-member", skip_member)
    app.add_html_math_renderer("mathml", write_mathml("inline"), write_mathml("block"))
