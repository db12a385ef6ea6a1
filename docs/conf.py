"""The manual as a site. From the root of the repository: sphinx-build -W -c docs . build/site"""

import compartc

project = "compartc"
release = compartc.__version__
extensions = ["myst_parser"]

# The sources are the README and docs/, so that a link works both in the repository and on the site.
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/recipes/*.md"]
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
smartquotes = False  # they would turn --flag into a dash
highlight_language = "none"
pygments_style = "sphinx"  # the theme's own makes output faint

html_title = f"compartc {release}"
html_theme = "alabaster"
html_theme_options = {
    "description": "Compartmental epidemic models, compiled",
    "page_width": "1180px",  # in a narrower window, the theme moves the navigation to the foot of the page
    "body_max_width": "none",
    "sidebar_width": "250px",
    "font_family": "system-ui, sans-serif",
    "font_size": "16px",
    "code_font_size": "0.85em",
    "show_relbar_bottom": True,
}
html_show_copyright = False
html_show_sourcelink = False
