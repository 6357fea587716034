"""The README is the site's front page, and its table of pages is the navigation.

So a page that the table lacks is in no `toctree`, which fails a strict build.
"""

import re


def parts_in(readme):
    """By part of the manual, which is a row of the README's table: each page's label and file."""
    rows = re.findall(r"(?m)^\| (\w+) \| (\[.*) \|$", readme)
    return {part: re.findall(r"\[([^]]+)\]\(docs/([\w/-]+\.md)\)", links) for part, links in rows}


def toctree(part, pages):
    entries = "".join(f"{label} <{page}>\n" for label, page in pages)
    return f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{entries}```\n"


def write_front_page(app, name, source):
    if name != "index":
        return
    path = app.srcdir.parent / "README.md"
    app.env.note_dependency(path)
    readme = path.read_text(encoding="utf-8")
    # Links lead from docs/, so those to the files beside the README go up a folder.
    text = re.sub(r"\]\((?!\w+:|#)", "](../", readme).replace("](../docs/", "](")
    source[0] = text + "".join(toctree(part, pages) for part, pages in parts_in(readme).items())


def setup(app):
    app.connect("source-read", write_front_page)
    return {"parallel_read_safe": True}
