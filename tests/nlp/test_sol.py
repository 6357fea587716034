"""The reader of .sol files. Those in answers/ are by IPOPT 3.14.19 and SCIP 10.1, for one model."""

import struct
from pathlib import Path

import numpy as np
import pytest

from ddopt import InputError
from ddopt.nlp.sol import read_sol

ANSWERS = Path(__file__).parent / "answers"
TEXT = (ANSWERS / "ipopt.sol").read_text()
BINARY = (ANSWERS / "ipopt-binary.sol").read_bytes()
SMALL = "done\n\nOptions\n3\n1\n1\n0\n1\n1\n2\n2\n-0.5\n1.5\n2e3\nobjno 0 400\n"


@pytest.fixture
def read(tmp_path):
    def call(content):
        (tmp_path / "a.sol").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sol(tmp_path / "a.sol")

    return call


def test_the_answers_of_real_solvers_agree():
    text, binary, scip = (read_sol(ANSWERS / f"{n}.sol") for n in ("ipopt", "ipopt-binary", "scip"))
    assert text.message == binary.message == "Ipopt 3.14.19: Optimal Solution Found"
    for answer in (text, binary, scip):
        assert (answer.constraints, answer.variables, answer.termination) == (23, 33, "converged")
    assert (text.duals[0], text.values[-1]) == (-1.1727347036783347e-11, 1.9953642152129705)
    np.testing.assert_allclose(binary.values, text.values, rtol=0, atol=1e-13)
    np.testing.assert_allclose(binary.duals, text.duals, rtol=0, atol=1e-13)
    np.testing.assert_allclose(scip.values, text.values, rtol=0, atol=1e-3)
    assert len(scip.duals) == 0


def big_endian():
    records = [b"binary", b"done", b"", b"Options" + struct.pack(">8i", 3, 1, 1, 0, 1, 1, 2, 2)]
    records += [struct.pack(">d", -0.5), struct.pack(">2d", 1.5, 2e3), struct.pack(">2i", 0, 400)]
    return b"".join(len(r).to_bytes(4) + r + len(r).to_bytes(4) for r in records)


@pytest.mark.parametrize(
    "content",
    [
        SMALL.replace("\n", " \r\n\r\n"),
        SMALL.encode("utf-16"),
        SMALL.encode("utf-8-sig"),
        SMALL.replace("3\n1\n1\n0\n1\n1\n2\n2\n", "5\n1\n3\n0\n1\n1\n2\n2\n1e-7\n"),  # a tolerance
        SMALL.replace("3\n1\n1\n0\n", "0\n"),
        big_endian(),
    ],
)
def test_other_spellings(read, content):
    found = read(content)
    assert (found.duals.tolist(), found.values.tolist()) == ([-0.5], [1.5, 2000])
    assert (found.message, found.termination) == ("done", "iteration_limit")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no line 'Options'"),
        (SMALL.replace("1.5", "1,5"), "line 13: '1,5' is not a number"),
        (SMALL.replace("2e3\n", ""), "has 1 of its 2 values"),
        (SMALL.partition("\nobjno")[0][:-2], "cut short"),  # 2e3 must not be read as 2
        (SMALL.replace("2e3\n", "2e3\n7\n"), "line 15: '7' follows the 2 values"),
        (SMALL.replace("2\n2\n", "3\n2\n"), "2 values for 3 variables"),
        (SMALL.replace("2\n2\n", "2\n-2\n"), "whole numbers"),
    ],
)
def test_damage_is_named(read, content, cause):
    with pytest.raises(InputError, match=f"a.sol: .*{cause}"):
        read(content)


@pytest.mark.parametrize("whole", [TEXT.encode(), BINARY], ids=["text", "binary"])
def test_a_file_cut_anywhere_is_refused_or_has_its_values(read, whole):
    values, refused = read(whole).values, 0
    for length in range(0, len(whole), 3):
        try:
            np.testing.assert_array_equal(read(whole[:length]).values, values)
        except InputError:
            refused += 1
    assert 3 * refused > 0.8 * whole.index(b"ipopt_z")
