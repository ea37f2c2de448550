from daskxi import __version__

project = "daskxi"
release = __version__
copyright = "2026, the daskxi developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
default_role = "code"
html_theme = "furo"
# Formulas are written as $inline$ and in fences of `math`, which GitHub shows too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
