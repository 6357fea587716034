"""The manual as a site: sphinx-build -W docs build/site"""

import sys
from pathlib import Path

import ddopt

sys.path.insert(0, str(Path(__file__).with_name("extensions")))

project = "ddopt"
release = ddopt.__version__
copyright = "2026, the ddopt contributors"

extensions = ["myst_parser", "front_page", "mathml", "reference"]
myst_enable_extensions = ["deflist"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of a flag into a dash
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ddopt {release}"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_search_summary = False  # a browser may not fetch the excerpts from a folder
