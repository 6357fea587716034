import pytest
from support import SLAB, write_case

import ddopt

CASE = (
    'name = "The “dam” – 2\u00a0m"  # it\'s “here”\n'
    + SLAB
    + 'kind = "darcy"\nconductivity = "3*(2 - 1)"\n'
)
NAME, BODY = CASE.split("\n", 1)


@pytest.mark.parametrize(
    "body",
    [
        *(BODY.replace(" ", space) for space in "\u00a0\u202f\u2009\u3000"),
        *(
            BODY.replace('"darcy"', q)
            for q in ("“darcy”", "‘darcy’", "„darcy“", '“darcy"', "«darcy»")
        ),
        BODY.replace("\n", "\u200b\n"),
        BODY.replace("\n", "\u2028"),
        BODY.replace("=", "＝").replace(",", "，"),
        BODY.replace("head = 1", "head = 0").replace("right = { head = 0", "right = { head = −1"),
        BODY.replace("3*(2 - 1)", "3\u200b×(2\u00a0–\u00a01)"),
        BODY.replace("darcy", "ｄａｒｃｙ"),
        f"```toml\n{BODY}```\n",
    ],
)
def test_pasted_text_is_read_and_strings_keep_their_content(tmp_path, body):
    problem = ddopt.load(write_case(tmp_path, f"{NAME}\n{body}"))
    assert problem.name == "The “dam” – 2\u00a0m"
    assert ddopt.solve(problem).boundary_flux["right"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("head = 1", "head = 10²", "U.00B2 .superscript two"),
        ("head = 1", "head = 1e\u00ad4", "U.00AD .soft hyphen"),
        ("head = 1", "head → 1", "U.2192"),
        ("darcy", "dar\u200bcy", "U.200B .zero width space"),
        ("3*(2 - 1)", "3²", "U.00B2"),
        ('"3*(2 - 1)"', '{ file = "my\u00a0k.csv", column = 1 }', "U.00A0 .no-break space"),
    ],
)
def test_any_other_character_is_named(tmp_path, old, new, named):
    with pytest.raises(ddopt.InputError, match=named):
        ddopt.load(write_case(tmp_path, BODY.replace(old, new)))
