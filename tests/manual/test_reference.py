"""The reference has every key and flag, and no other. `test_notes.py` does the warnings."""

import ast
import dataclasses
import re

from support import ROOT, slab

import ddopt
from ddopt.cli.parser import make_parser
from ddopt.result import Stage


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def section(name, heading):
    return page(name).split(f"\n## {heading}\n")[1].split("\n## ")[0]


def table_rows(text):
    """Of each row that begins with code: that cell's names, and the other cells."""
    for line in re.findall(r"(?m)^\| (`.*) \|$", text):
        first, *others = line.split(" | ")
        yield re.findall(r"`([\w./-]+)", first), others


def row_names(text):
    return [name for names, _ in table_rows(text) for name in names]


def words_in(node):
    constants = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
    return {value for value in constants if isinstance(value, str)}


def case_keys():
    """Those that the readers allow, by name or through a constant such as FILE_KEYS."""
    keys = set()
    for path in (ROOT / "ddopt" / "io" / "case").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "allow":
                keys.update(*map(words_in, node.args))
            if isinstance(node, ast.Assign) and re.search(
                "KEYS|SOURCES", ast.dump(node.targets[0])
            ):
                keys |= words_in(node.value)
    return keys


def test_every_key_of_a_case():
    text = re.sub(r"(?s)```.*?```", "", page("case-file.md"))
    named = set(re.findall(r'`["\[]*(\w+)["\]]*`', text))
    assert case_keys() - named == set()
    assert set(row_names(text)) - case_keys() == set()


def commands_by_flag():
    (commands,) = (action for action in make_parser()._actions if action.dest == "command")
    found = {}
    for command, parser in commands.choices.items():
        for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", parser.format_usage()):
            for spelling in parser._option_string_actions[flag].option_strings:
                found.setdefault(spelling, set()).add(command)
    return found


def test_every_flag_stands_once_with_its_commands():
    taken = commands_by_flag()
    every = taken.pop("-h") | taken.pop("--help")
    assert set(row_names(page("commands.md").split("\n## ")[0])) == every

    with_case = every - {"init", "instances"}
    groups = {"all with a case": with_case, "all with a case but compare": with_case - {"compare"}}
    listed = [
        (flag, groups.get(commands, set(commands.split(", "))))
        for flags, (commands, _) in table_rows(section("commands.md", "Flags"))
        for flag in flags
    ]
    assert dict(listed) == taken
    assert len(listed) == len(taken)


def test_every_key_and_attribute_of_a_result():
    summary = ddopt.solve(slab(ddopt.Darcy(1))).summary()
    keys = row_names(section("results.md", "The summary"))
    assert sorted(keys) == sorted([*summary, "own_formulation"])

    attributes = {field.name for field in dataclasses.fields(ddopt.Result)}
    attributes |= {name for name, kind in vars(ddopt.Result).items() if isinstance(kind, property)}
    arrays = row_names(section("results.md", "Arrays"))
    assert sorted([*arrays, "mesh", "series"]) == sorted(attributes - set(keys))

    (stages,) = (cells[0] for names, cells in table_rows(page("results.md")) if names == ["stages"])
    assert set(re.findall(r"`(\w+)`", stages)) == {each.name for each in dataclasses.fields(Stage)}


def test_pages_that_the_source_names_exist():
    files = [*ROOT.glob("ddopt/**/*.py"), *ROOT.glob("examples/*/*.py"), *ROOT.glob("models/*.py")]
    texts = (path.read_text(encoding="utf-8") for path in files)
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert [name for name in named if not (ROOT / name).is_file()] == []


def test_files_that_the_manual_names_exist():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    texts = (path.read_text(encoding="utf-8") for path in pages)
    named = {name for text in texts for name in re.findall(r"[\w/]+/\w+\.py\b", text)}
    assert named
    folders = (ROOT, ROOT / "ddopt")
    assert [name for name in named if not any((at / name).is_file() for at in folders)] == []
