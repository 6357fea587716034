"""Fill the reference page from the docstrings of the names in `ddopt.__all__`.

Those are written for `help()`: plain paragraphs, and arguments in two aligned columns.
"""

import functools
import inspect
import re

import ddopt

# Users receive these and never make them, so their constructors are left out.
RETURNED = ("Benchmark", "Comparison", "Result", "Sweep")


def as_markdown(docstring):
    """A paragraph in two columns becomes a list of definitions."""
    paragraphs = []
    for paragraph in docstring.split("\n\n"):
        if re.search(r"^\w[\w, ]*?  +\S", paragraph, re.M):
            rows = re.sub(r"\n +", " ", paragraph).splitlines()
            cells = (re.match(r"((?:\w+, )*\S+) *(.*)", row).groups() for row in rows)
            paragraph = "\n\n".join(f"`{name}`\n: {text}" for name, text in cells)
        paragraphs.append(paragraph)
    return re.sub(r"docs/([\w-]+\.md)", r"[\g<0>](\1)", "\n\n".join(paragraphs))


def arguments_of(function):
    """Names and defaults. The docstring says better than an annotation what each may be."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare)).replace("<factory>", "{}")


def entry(kind, heading, docstring, members=()):
    fence = "````" if members else "```"
    body = "\n".join([as_markdown(docstring), "", *members])
    return f"{fence}{{py:{kind}}} {heading}\n\n{body}\n{fence}\n"


def members_of(kind):
    """Those with a docstring. The hooks of a formulation are described once, for `Formulation`."""
    hidden = {"sample"}  # which only ddopt calls
    if issubclass(kind, ddopt.Formulation) and kind is not ddopt.Formulation:
        hidden |= set(vars(ddopt.Formulation))
    for name, member in inspect.getmembers(kind):
        if name.startswith("_") or name in hidden or not member.__doc__:
            continue
        if isinstance(member, property | functools.cached_property):
            yield entry("property", name, inspect.getdoc(member))
        elif inspect.isfunction(member) or inspect.ismethod(member):
            yield entry("method", name + arguments_of(member), inspect.getdoc(member))


def described(name):
    public = getattr(ddopt, name)
    docstring = inspect.getdoc(public)
    if not inspect.isclass(public):
        return entry("function", name + arguments_of(public), docstring)
    if issubclass(public, Exception):
        return entry("exception", name, docstring)
    heading = name if name in RETURNED else name + arguments_of(public)
    return entry("class", heading, docstring, list(members_of(public)))


def write_reference(app, name, source):
    if name != "reference":
        return
    names = [name for name in ddopt.__all__ if callable(getattr(ddopt, name))]
    source[0] += "\n```{py:currentmodule} ddopt\n```\n"
    for title, belongs in (("Functions", str.islower), ("Classes", str.isupper)):
        entries = [described(name) for name in names if belongs(name[0])]
        source[0] += "\n".join([f"\n## {title}\n", *entries])
    app.env.note_reread()  # a docstring may change while this page does not


def setup(app):
    app.connect("source-read", write_reference)
    return {"parallel_read_safe": True}
