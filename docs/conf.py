"""Sphinx's settings. The pages are plain Markdown, so that they read the same in the repository."""

from typing import Any

import pmnlif

project, release = "pmnlif", pmnlif.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "pmnlif", False
myst_heading_anchors = 3
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False

# The library makes these, so their constructors are not public.
_RESULTS = {
    *("Decoded", "Fit", "Population", "Reconstruction", "Selection", "Simulation"),
    *("SpikeData", "StimulusData", "TimeRescaling"),
}


def _hide_constructors(_: Any, what: str, name: str, *rest: Any) -> tuple[str, None] | None:
    return ("", None) if what == "class" and name.rpartition(".")[2] in _RESULTS else None


def setup(app: Any) -> None:
    """Adjust the reference."""
    app.connect("autodoc-process-signature", _hide_constructors)
