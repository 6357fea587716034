import pickle

import numpy as np
import openpyxl
import pytest

from ddopt import InputError
from ddopt.io.tables.headings import Request
from ddopt.io.tables.read import read_columns

EXPECTED = {"gradient": [0.5, 1250.25, -3e-5], "flux": [1, 2.5, 7]}
CLEAN = "gradient,flux\n0.5,1\n1250.25,2.5\n-3e-5,7\n"


def read(path, **more):
    return {
        k: v.tolist() for k, v in read_columns(path, Request(list(EXPECTED), **more)).values.items()
    }


def saved(folder, content, name="table.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("Durchlässigkeit, 20 °C\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        f"```csv\n{CLEAN}```\n",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",,\n\n"),
        CLEAN.replace("-3e-5", "−3D-5"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "gradient;flux\n0,5;1\n1250,25;2,5\n-3.0e-5;7\n",
        "Gradient;Flux\n0,5;1\n1.250,25;2,5\n-3e-5;7\n",
        'gradient,flux\n"0,5",1\n"1 250,25","2,5"\n-3e-5,7\n',
        'gradient,flux\n0.5,1\n"1,250.25",2.5\n-3e-5,7\n',
        "Test 7\n\n,FLUX (m/s), Gradient [-]\n0,1,0.5\n1,2.5,1250.25\n2,7,-3e-5\n",
        '"gradient" "flux"\n"1" 0.5 1\n"2" 1250.25 2.5\n"3" -3e-5 7\n',
        "# gradient [-]  flux [m / s]\n0.5 1\n1250.25 2.5\n# checked\n-3e-5 7\n",
        CLEAN.replace("flux\n", "flux\n1,m/s\n"),
        CLEAN.replace("flux\n", "flux\n-,1/s\n,\n"),
        CLEAN.replace("2.5\n", "2.5\ngradient,flux\n"),
        'note,gradient,flux\n"a,\nb",0.5,1\nc,1250.25,2.5\n,-3e-5,7',
    ],
)
def test_variants_give_the_clean_values(tmp_path, content):
    assert read(saved(tmp_path, content)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("gradient\tflux\n1,250\t2\n", "decimal mark or a thousands mark"),
        ("gradient,flux\n0,5,1,5\n", "line 2: has 4 cells under 2 headings"),
        ("gradient;flux\n0,5;1.5\n", "does not use the decimal mark"),
        (CLEAN.replace("0.5,1", "nan,nan"), "line 2, column gradient: 'nan'"),
        (CLEAN.replace("0.5,1", "#N/A,1"), "line 2, column gradient"),
        (CLEAN.replace("0.5,1", "oops,1.5"), "line 2, column gradient"),
        (CLEAN.replace(",2.5", ","), "line 3, column flux: is empty"),
        (CLEAN.replace("0.5,1", "about 0.5,about 1.0"), "line 2, column gradient"),
        (CLEAN.replace("2.5", "(2.5)"), "line 3, column flux: .*minus in front"),
        ("id,gradient,flux\n1,1,2\n2,2,3\n3,5,9\nSumma,8,14\n", "line 5: looks like a summary"),
        (CLEAN.replace("0.5,1", "<0.5,<1"), "line 2, column gradient"),
        *(
            (CLEAN.replace("2.5", raised), "line 3, column flux")
            for raised in ("2.5¹", "10²", "2①")
        ),
        ("gradient,flux,Flux,flux\n1,2,3,4\n", "both headed"),
        ("i,v\n1,2\n", "no column 'gradient', 'flux'.*holds 'i', 'v'"),
        ("1,2\n3,4\n", "its number from 1"),
        ("gradient,flux\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "not a text file"),
        ("", "is empty"),
    ],
)
def test_doubt_names_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read(saved(tmp_path, content))


def test_a_mark_before_an_exponent_groups_no_thousands(tmp_path):
    for rows in ("0,5;1.234e-5", "0,5;1.234D-5", "5e-1;1,234e-5"):
        assert read(saved(tmp_path, "gradient;flux\n" + rows))["flux"] == [1.234e-5]


def test_options_settle_doubt(tmp_path):
    path = saved(tmp_path, "gradient\tflux\n1,250\t2\n")
    assert read(path, decimal=",")["gradient"] == [1.25]
    assert read(path, decimal=".")["gradient"] == [1250]
    path = saved(tmp_path, "# B [T], H [A/m]\n0.1, 27\n0.2, 58\n")
    expected = {"gradient": [27, 58], "flux": [0.1, 0.2]}
    assert read(path, columns={"gradient": "H [A/m]", "flux": "b"}) == expected
    assert read(path, columns={"gradient": 2, "flux": 1}) == expected
    with pytest.raises(InputError, match="no column 'H"):
        read(path, columns={"gradient": "H [kA/m]", "flux": "B"})


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["about these data"])
    sheet = book.create_sheet("run 1")
    for row in (
        ["Title"],
        [],
        [None, "Flux", "Gradient"],
        [None, "m/s", "-"],
        [0, 1, "0,5"],
        [1, 2.5, 1250.25],
        [],
        [2, 7, -3e-5],
    ):
        sheet.append(row)
    book.save(path := tmp_path / "table.xlsx")
    assert read(path) == EXPECTED
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="Choose one"):
        read(path)
    assert read(path, sheet="run 1") == EXPECTED


def test_archive_is_read_and_pickles_never_are(tmp_path):
    np.savez(path := tmp_path / "table.npz", **EXPECTED)
    assert read(path) == EXPECTED

    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.savez(path, gradient=np.array([Marker()]), flux=[1])
    for file in (path, saved(tmp_path, pickle.dumps(Marker()), "other.npz")):
        with pytest.raises(InputError, match="pickled"):
            read(file)
    assert not (tmp_path / "ran").exists()


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * 1024**3 + 1)
    with pytest.raises(InputError, match="over the limit of 2,048 MiB"):
        read(tmp_path / "huge.csv")
    monkeypatch.setattr("ddopt.io.tables.rows.MAX_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read(saved(tmp_path, CLEAN + "1,2\n" * 400))
