"""Sphinx settings for `make docs`. The site is the repository's Markdown, with the README as its first page."""

import re
import shutil
from pathlib import Path

from tsclean import __version__

project = "tsclean"
release = __version__
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "build", "demo", "site", "tutorial"]
nitpicky = True
myst_heading_anchors = 4
# Smart quotes would turn the two hyphens of a flag into a dash.
smartquotes = False
highlight_language = "text"

html_theme = "furo"
html_title = f"tsclean {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False


def add_navigation(app, name, source):
    """Make the sidebar from the README's table of pages, whose rows are its sections."""
    if name == root_doc:
        for caption, cell in re.findall(r"^\| (\w[\w ]*) \| (\[.*) \|$", source[0].partition("## Docs")[2], re.M):
            source[0] += toctree(f":caption: {caption}", re.findall(r"\[([^]]+)\]\(([^)]+)\)", cell))
    elif name == "docs/methods/README":
        source[0] += toctree("", dict.fromkeys(re.findall(r"^\| \[`([\w-]+)`\]\(([\w-]+\.md)\)", source[0], re.M)))


def toctree(option, links):
    entries = "\n".join(f"{title} <{page}>" for title, page in links)
    return f"\n```{{toctree}}\n:hidden:\n{option}\n\n{entries}\n```\n"


def add_index(app, error):
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
