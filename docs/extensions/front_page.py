"""The README is the site's front page, and its table of pages is the navigation.

So a page that the table lacks is in no `toctree`, which fails a strict build.
"""

import re


def pages_in(readme):
    """The label and the file of each page in the README's table, in its order."""
    rows = "\n".join(line for line in readme.splitlines() if line.startswith("|"))
    return re.findall(r"\[([^]]+)\]\(docs/([\w/-]+\.md)\)", rows)


def write_front_page(app, name, source):
    if name != "index":
        return
    path = app.srcdir.parent / "README.md"
    app.env.note_dependency(path)
    readme = path.read_text(encoding="utf-8")
    entries = "".join(f"{label} <{page}>\n" for label, page in pages_in(readme))
    # Links lead from docs/, so those to the files beside the README go up a folder.
    text = re.sub(r"\]\((?!\w+:|#)", "](../", readme).replace("](../docs/", "](")
    source[0] = f"{text}\n```{{toctree}}\n:hidden:\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", write_front_page)
    return {"parallel_read_safe": True}
