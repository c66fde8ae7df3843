"""Files that look like something else, and forms that are not read."""

import gzip
import io
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpmr_cy import read_matrix, read_vector

S = np.array([[4, -1.5, 0, 1], [-1.5, 4, -1, 0], [0, -1, 5, 2], [1, 0, 2, 6]])
V = [1.5, -2, 0, 4.25]
FORMATTED = [f"{value:.14e}\n" for value in V]


def file(text):
    return io.BytesIO(text.encode() if isinstance(text, str) else text)


def stored_half(matrix, width):
    """The places that an SBAIJ matrix stores: whole blocks, on and above the diagonal."""
    blocks = abs(matrix).reshape(-1, width, len(matrix) // width, width).sum(axis=(1, 3))
    return np.kron(np.triu(blocks), np.ones((width, width))) != 0


def viewed(matrix, kind, width=1):
    def value(z):
        return f"{z.real} + {z.imag} i" if z.imag else z.real

    rows = (
        f"row {i}:" + "".join(f" ({j}, {value(matrix[i, j])}) " for j in np.flatnonzero(stored))
        for i, stored in enumerate(stored_half(matrix, width))
    )
    return "\n".join(["Mat Object: 1 MPI process", f"  type: {kind}", *rows])


def binary(matrix, stored=None):
    stored = matrix != 0 if stored is None else stored
    integers = [1211216, *matrix.shape, stored.sum(), *stored.sum(axis=1), *stored.nonzero()[1]]
    return np.array(integers, ">i4").tobytes() + matrix[stored].astype(">f8").tobytes()


def binary_vector(values):
    return struct.pack(f">2i{len(values)}d", 1211214, len(values), *values)


@pytest.mark.parametrize("kind, width", [("seqsbaij", 1), ("mpisbaij", 2)])
def test_petscs_text_of_half_a_matrix(kind, width):
    assert_array_equal(read_matrix(file(viewed(S, kind, width))).toarray(), S)
    assert_array_equal(read_matrix(file(viewed(np.triu(S), kind, width))).toarray(), S)
    assert_array_equal(read_matrix(file(viewed(S, "seqaij"))).toarray(), np.triu(S))


def test_a_complex_half_may_be_hermitian():
    assert_array_equal(read_matrix(file(viewed(1j * S, "seqsbaij"))).toarray(), 1j * S)
    doubtful = S + 1j * (S - np.diag(S.diagonal()))
    with pytest.warns(UserWarning, match="line 2: .* symmetric or Hermitian"):
        assert_array_equal(read_matrix(file(viewed(doubtful, "seqsbaij"))).toarray(), doubtful)


@pytest.mark.parametrize("width", [1, 2])
def test_petscs_binary_of_half_a_matrix(width):
    data = binary(S, stored := stored_half(S, width))
    with pytest.warns(UserWarning, match="upper triangular.*sbaij"):
        assert_array_equal(read_matrix(file(data)).toarray(), S * stored)
    assert_array_equal(read_vector(file(data + binary_vector(V))), V)
    for whole in (S, np.tril(S), np.eye(4), np.triu(S)[:3], np.triu(S, -1)):
        assert_array_equal(read_matrix(file(binary(whole))).toarray(), whole)


def test_further_objects_in_petscs_binary():
    two = binary(S) + binary(2 * S) + binary_vector(V)
    with pytest.warns(UserWarning, match="several matrices"):
        assert_array_equal(read_matrix(file(two)).toarray(), S)
    assert_array_equal(read_vector(file(two)), V)
    with pytest.warns(UserWarning, match="several vectors"):
        assert_array_equal(read_vector(file(binary_vector(V) + binary_vector([1]))), V)
    index_set = struct.pack(">3i", 1211218, 1, 0)
    with (
        pytest.warns(UserWarning, match="other objects"),
        pytest.raises(ValueError, match="vector"),
    ):
        read_vector(file(binary(S) + index_set + binary_vector(V)))


@pytest.mark.parametrize(
    "text, line",
    [
        ("name,u,v,w\nu,l.5,-1.25,0\nv,0.5,6.75,2\nw,0,1.5,3.25\n", 2),
        ("u,x,-1.25,0\nv,0.5,6.75,2\nw,0,1.5,3.25\n", 1),
        ("u,v,w\nl.5,O,0\n0.5,6.75,2\n0,1.5,3.25\n", 2),
        ("Stiffness\nO,l,0,2\n0.5,6.75,2,1\n0,1.5,3.25,1\n", 2),
        ("x 7\n1.5 2\n", 1),
        ("Z 1 2\n2 2 5\n1 2 7\n", 1),
        ("name,load\nu,l.5\nv,2.5\n", 2),
        ("load\n1.5x\n2\n3\n", 2),
        ("load\nabout 1.5\n2\n3\n", 2),
        ("~1.5\n2\n3\n", 1),
    ],
)
@pytest.mark.parametrize("read", [read_matrix, read_vector])
def test_a_mistyped_first_row(text, line, read):
    with pytest.raises(ValueError, match=f"line {line}: .* is not a number"):
        read(file(text))


def test_a_row_of_totals():
    with pytest.raises(ValueError, match="line 4 is a row of totals"):
        read_matrix(file("name,u,v\nu,1.5,2\nv,3,4\nTotal,4.5,6\n"))


def test_headers_with_numbers_in_them():
    assert read_matrix(file("t;x = [m]\n1,5;2\n3;4\n")).shape == (2, 2)
    rows = "1.5,2\n3,4\n"
    for head in ("x1,x2\n", "X.1,X.2\n", "Case,1\nu,v\n", "Run 2\n"):
        assert_array_equal(read_matrix(file(head + rows)), [[1.5, 2], [3, 4]])
    assert_array_equal(read_matrix(file("t,0.5\n" + rows), labels="header"), [[1.5, 2], [3, 4]])
    with pytest.raises(ValueError, match="line 2"):
        read_matrix(file("u,v\nl.5,0.5\n" + rows), labels="header")


@pytest.mark.parametrize("size", [None, 4])
@pytest.mark.parametrize(
    "lines",
    [
        ["4\n", *FORMATTED],
        ["1\n", FORMATTED[0], "3\n", *FORMATTED[1:]],
        ["4 \n0 4 \n", *(f"{i} {value}" for i, value in enumerate(FORMATTED))],
        ["4\n0 1\n0 1.5\n4\n1 4\n1 -2\n2 0\n3 4.25\n"],
    ],
    ids=["count", "count on two ranks", "hypre 2.26", "hypre 2.26 on two ranks"],
)
def test_a_leading_count(lines, size):
    assert_array_equal(read_vector(file("".join(lines)), size=size), V)


def test_a_first_value_that_may_be_a_count():
    text = "4\n1.5\n-2\n0\n4.25\n"
    with pytest.warns(UserWarning, match="line 1 .* may be a count"):
        assert_array_equal(read_vector(file(text)), [4, *V])
    assert_array_equal(read_vector(file(text), size=4), V)
    assert_array_equal(read_vector(file(text), labels="header"), V)
    assert_array_equal(read_vector(file(text), size=5), [4, *V])
    assert_array_equal(read_vector(file(text), labels="none"), [4, *V])
    for text, size in (("4\n" + "".join(FORMATTED), 5), ("9\n" + "".join(FORMATTED), None)):
        with pytest.warns(UserWarning, match="may be a count"):
            read_vector(file(text), size=size)
    assert_array_equal(read_vector(file("1\n2.0\n")), [1, 2])


def test_a_leading_shape():
    assert_array_equal(read_matrix(file("2 2\n1.5000 2.0000\n3.0000 4.0000\n")), [[1.5, 2], [3, 4]])
    with pytest.warns(UserWarning, match="line 1 .* may be the shape"):
        assert read_matrix(file("2 2\n1.5 2\n3 4\n")).shape == (3, 2)


def test_hypres_vector_is_whole_and_no_matrix():
    with pytest.raises(ValueError, match="only some ranks"):
        read_vector(file("4\n0 2\n0 1.5\n1 -2\n"))
    with pytest.raises(ValueError, match="a vector, not a matrix"):
        read_matrix(file("0 3\n" + "".join(f"{i} {value}" for i, value in enumerate(FORMATTED))))


def test_a_vector_that_r_broke_into_lines():
    def written(values):
        lines = (" ".join(f"{x:g}" for x in values[i : i + 5]) for i in range(0, len(values), 5))
        return file("\n".join(lines) + "\n")

    values = np.arange(30) / 4 - 1
    for count in (7, 25, 30):
        assert_array_equal(read_vector(written(values[:count]), size=count), values[:count])
    with pytest.raises(ValueError, match=r"line 2 .* give size=7"):
        read_vector(written(values[:7]))
    for read, settled in ((read_vector, {"size": 6}), (read_matrix, {"layout": "dense"})):
        with pytest.warns(UserWarning, match=r"R's write\(\)"):
            read(written(values))
        assert_array_equal(read(written(values), **settled), values.reshape(6, 5))
    assert_array_equal(read_matrix(written(values[:25])), values[:25].reshape(5, 5))


@pytest.mark.parametrize(
    "data, message",
    [
        (np.array([1, 4, 8, *[9] * 8], "<u8").tobytes(), "hypre's binary"),
        (np.array([1, 8, 0, 9, 9, 9, 1, 0], "<u8").tobytes(), "hypre's binary"),
        (b"Octave-1-L\0\1\0\0\0A", "Octave's binary.*-text"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5.*-text"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "R's binary"),
        (struct.pack("<6I", 7, 1, 5, 9, 4, 0), "no known format"),
        ("[1] 1.5 2.0 3.0\n", "line 1: a vector as R prints it"),
        ("> x\n [1] -1.5 2.0\n [3] 3.0 4.0\n", "line 2: a vector as R prints it"),
        ("Mat Object: 1 MPI process\n  type: nest\n  Matrix object:\n", "line 2: .* type nest"),
        ("Vec Object: 1 MPI process\n  type: nest\n  VecNest, rows=2\n", "line 2: .* type nest"),
        ("Mat Object: 1 MPI process\n  type: shell\n", "line 2: .* type shell"),
        ("Mat Object: 1 MPI process\n  type: seqaij\n  rows=4, cols=4\n", "only a summary"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
@pytest.mark.parametrize("read", [read_matrix, read_vector])
def test_forms_that_are_not_read_are_named(data, message, read):
    with pytest.raises(ValueError, match=message):
        read(file(data))
