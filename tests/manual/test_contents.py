"""What the manual and the citation must keep up with. `.ci/run` builds the site itself."""

from support import ROOT, script

import ddopt

DOCS = ROOT / "docs"


def test_every_page_is_in_the_readmes_table_and_so_in_the_navigation():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    parts = script("docs/extensions/front_page.py").parts_in(readme)
    listed = [page for pages in parts.values() for _, page in pages]
    pages = [page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")]
    assert sorted([*listed, "index.md"]) == sorted(pages)


def test_gallery_shows_every_template():
    gallery, remedy = script("docs/make_gallery.py"), "Run python docs/make_gallery.py NAME."
    assert {path.stem for path in DOCS.glob("images/gallery/*")} == set(gallery.CASES), remedy
    assert (DOCS / "gallery.md").read_text(encoding="utf-8") == gallery.page(), remedy


def test_reference_describes_every_public_name():
    reference = script("docs/extensions/reference.py")
    for name in set(ddopt.__all__) - {"__version__"}:
        docstring = getattr(ddopt, name).__doc__
        assert not docstring.startswith(f"{name}("), "that is the stand-in of a dataclass"
        assert docstring.splitlines()[0].split("docs/")[0] in reference.described(name)
    columns = "Text.\n\nsize, cells  how large\n             it is\nunits        any"
    assert reference.as_markdown(columns) == (
        "Text.\n\n`size, cells`\n: how large it is\n\n`units`\n: any"
    )


def test_citation_is_of_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {ddopt.__version__}\n" in citation
