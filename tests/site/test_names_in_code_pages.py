import pytest

import ddopt

CASE = """
mesh.rectangle = { size = [2, 2], cells = [2, 2] }
data = { kind = "darcy", conductivity = 1 }
[wells]
file = "wells.csv"
"""


def load(folder, name, encoding, keys=""):
    (folder / "wells.csv").write_text(f"name,x,y,rate\n{name},1,1,-2\n", encoding=encoding)
    (folder / "case.toml").write_text(CASE + keys)
    return ddopt.load(folder / "case.toml")


def test_a_guessed_name_is_shown_with_the_remedy(tmp_path):
    (note,) = load(tmp_path, "Юг", "cp1251").notes
    assert "read as Windows-1252, as in 'Þã'" in note
    assert "`encoding`" in note


@pytest.mark.parametrize(
    ("encoding", "keys"), [("cp1251", 'encoding = "cp1251"'), ("utf-8", ""), ("utf-16", "")]
)
def test_a_known_encoding_gives_the_name(tmp_path, encoding, keys):
    problem = load(tmp_path, "Юг", encoding, keys)
    assert list(problem.wells) == ["Юг"]
    assert not problem.notes
