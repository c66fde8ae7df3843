"""Matrices and vectors as text, from the programs that users have."""

import io
import warnings

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from gpmr_cy import _machine as machine
from gpmr_cy import read_matrix, read_vector

X = np.array([[4.5, -1, 0], [0, 6, 2], [1250.25, 0, 3]])
V = np.array([1.5, -3, 2.25, 4])
TRIPLETS = "1 1 4.5\n1 2 -1\n2 2 6\n2 3 2\n3 1 1250.25\n3 3 3\n"
FROM_ZERO = "0 0 4.5\n0 1 -1\n1 1 6\n1 2 2\n2 0 1250.25\n2 2 3\n"
PETSC = (
    "Mat Object: 2 MPI processes\n  type: mpiaij\nrow 0: (0, 4.5)  (1, -1.) \n"
    "row 1: (1, 6.)  (2, 2.) \nrow 2: (0, 1250.25)  (2, 3.) \n"
)
OCTAVE = (
    "# Created by Octave 7.3.0\n# name: note\n# type: string\n# elements: 1\n# length: 2\nhi\n\n"
)
MATRICES = {
    "Excel": "4.5,-1,0\r\n0,6,2\r\n1250.25,0,3\r\n",
    "Excel, with a title and a margin": "Stiffness,,,\n,,,\n,a,b,c\n,4.5,-1,0\n,0,6,2\n"
    ",1250.25,0,3\n,,,\n",
    "Excel, with thousands": '4.5,-1,0\n0,6,2\n"1,250.25",0,3\n',
    "German Excel": "sep=;\n4,5;-1;0\n0;6;2\n1.250,25;0;3\n",
    "French Excel": "4,5\t-1\t0\n0\t6\t2\n1\u00a0250,25\t0\t3\n",
    "quoted decimal commas": '"4,5",-1,0\n0,6,2\n"1250,25",0,3\n',
    "spaces and decimal commas": "4,5 -1 0\n0 6 2\n1250,25 0 3\n",
    "R's write.csv": '"","V1","V2","V3"\n"1",4.5,-1,0\n"2",0,6,2\n"3",1250.25,0,3\n',
    "R's write.csv2": '"";"V1";"V2";"V3"\n"1";4,5;-1;0\n"2";0;6;2\n"3";1250,25;0;3\n',
    "R's write.table": '"V1" "V2" "V3"\n"1" 4.5 -1 0\n"2" 0 6 2\n"3" 1250.25 0 3\n',
    "R's print": "     [,1] [,2] [,3]\n[1,] 4.5 -1 0\n[2,] 0 6 2\n[3,] 1250.25 0 3\n",
    "named rows": "node,u,v,p\nu 1,4.5,-1,0\nv 1,0,6,2\np 1,1250.25,0,3\n",
    "numbered from one": ",1,2,3\n1,4.5,-1,0\n2,0,6,2\n3,1250.25,0,3\n",
    "triplets from one": TRIPLETS,
    "triplets from zero": FROM_ZERO,
    "triplets after their sizes": f"% a comment\n3 3 6\n{TRIPLETS}",
    "triplets that repeat": TRIPLETS.replace("3 3 3", "3 3 1\n3 3 2"),
    "named triplets": "value,col,row\n"
    + "".join(",".join(line.split()[::-1]) + "\n" for line in FROM_ZERO.splitlines()),
    "hypre": f"0 2 0 2\n{FROM_ZERO}",
    "hypre on two ranks": "0 1 0 1\n" + FROM_ZERO.replace("2 0 1", "2 2 2 2\n2 0 1"),
    "PETSc": PETSC,
    "PETSc, dense": "Mat Object: 1 MPI process\n  type: seqdense\n4.5 -1 0\n0 6 2\n1250.25 0 3\n",
    "PETSc for MATLAB": "%Mat Object: 1 MPI process\n%  type: seqaij\n% Size = 3 3 \n"
    "% Nonzeros = 6 \n"
    f"zzz = zeros(6,3);\nzzz = [\n{TRIPLETS}];\n Mat_0x84_0 = spconvert(zzz);\n",
    "MATLAB": "A = [4.5, -1, 0; 0 6 2  % second row\n 1250.25 0 3];\n",
    "Octave": f"{OCTAVE}# name: K\n# type: matrix\n# rows: 3\n# columns: 3\n 4.5 -1 0\n"
    " 0 6 2\n 1250.25 0 3\n",
    "Octave, sparse": f"{OCTAVE}# name: K\n# type: sparse matrix\n# nnz: 6\n# rows: 3\n"
    f"# columns: 3\n{TRIPLETS}",
    "JSON": "[[4.5, -1, 0],\n [0, 6, 2], [1250.25, 0, 3]]",
    "JSON object": '{"id": "x", "A": [[4.5, -1, 0], [0, 6, 2], [1250.25, 0, 3]], "b": [1, 2, 3]}',
}
VECTORS = {
    "a row": "1.5, -3, 2.25, 4\n",
    "decimal commas": "load\n1,5\n-3\n2,25\n4\n",
    "an empty line above the header": 'Loads\n""\nload\n1.5\n-3\n2.25\n4\n',
    "triplets": "1 1 1.5\n2 1 -3\n3 1 2.25\n4 1 4\n",
    "an index": "1\t1.5\n2\t-3.0\n3\t2.25\n4\t4.0\n",
    "a named index": "node,load\n1,1.5\n2,-3\n3,2.25\n4,4\n",
    "R's write.table": '"x"\n"1" 1.5\n"2" -3\n"3" 2.25\n"4" 4\n',
    "R's write.csv": '"","x"\n"1",1.5\n"2",-3\n"3",2.25\n"4",4\n',
    "hypre on two ranks": "0 1\n0 1.5\n1 -3\n2 3\n2 2.25\n3 4\n",
    "PETSc after a matrix": f"{PETSC}Vec Object: b 2 MPI processes\n  type: mpi\n"
    "Process [0]\n1.5\n-3.\n"
    "Process [1]\n2.25\n4.\n",
    "Octave": "# name: b\n# type: matrix\n# rows: 1\n# columns: 4\n 1.5 -3 2.25 4\n",
    "MATLAB": "b = [1.5 -3 2.25 4]';",
    "JSON": " [1.5, -3, 2.25e0, 4]\n",
}


def file(text):
    return io.BytesIO(text.encode())


def matrix_of(text, **hints):
    found = read_matrix(file(text), **hints)
    return found.toarray() if hasattr(found, "toarray") else found


@pytest.mark.parametrize("name", MATRICES)
def test_matrices(name):
    assert_array_equal(matrix_of(MATRICES[name]), X)
    assert_array_equal(matrix_of(MATRICES[name].replace("\r", "").replace("\n", "\r\n")), X)


@pytest.mark.parametrize("name", MATRICES)
def test_matrices_in_quad(name, gmpy2):
    found = matrix_of(
        MATRICES[name].replace("250.25", "250.1").replace("250,25", "250,1"), precision="quad"
    )
    assert found[2, 0] == gmpy2.mpfr("1250.1", 113)


@pytest.mark.parametrize("name", VECTORS)
@pytest.mark.parametrize("size", [None, 4])
def test_vectors(name, size):
    assert_array_equal(read_vector(file(VECTORS[name]), size=size), V)


@given(st.integers(0, 2**16), st.integers(2, 6), st.integers(2, 6), st.booleans(), st.booleans())
@settings(max_examples=100)
def test_whatever_numpy_and_pandas_write(seed, m, n, header, index):
    pandas, rng = pytest.importorskip("pandas"), np.random.default_rng(seed)
    Y = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.7) * 10.0 ** rng.integers(-9, 9)
    Y[0, 0], Y[1, 0], Y[1, 1] = 0.5, -2, 1
    for delimiter, decimal in (",.", "\t.", ";,", " ."):
        options = {"header": header, "index": index, "sep": delimiter, "decimal": decimal}
        assert_array_equal(matrix_of(pandas.DataFrame(Y).to_csv(**options)), Y)
        mark = "comma" if decimal == "," and not index else None  # or it could be two columns
        column = pandas.Series(Y[:, 0]).to_csv(**options)
        assert_array_equal(read_vector(file(column), size=m, decimal=mark), Y[:, 0])
    for field in (1, 1 - 2j):
        np.savetxt(
            text := io.StringIO(), field * Y, delimiter=" ,"[seed % 2], header="a b" * header
        )
        assert_array_equal(matrix_of(text.getvalue()), field * Y)
    coo = scipy.sparse.coo_array(Y[: min(m, n), : min(m, n)] + 0.3 * np.eye(min(m, n)))
    frame = pandas.DataFrame({"i": coo.row + seed % 2, "j": coo.col + seed % 2, "v": coo.data})
    if header or (coo.nnz > 3 and not index):
        assert_array_equal(matrix_of(frame.to_csv(header=header, index=index)), coo.toarray())


@pytest.mark.parametrize(
    "text",
    [
        "Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 1. + 2. i) \n"
        "row 1: (0, 3.)  (1, 0. - 4e-01 i) \n",
        "# name: A\n# type: complex matrix\n# rows: 2\n# columns: 2\n (1,2) (0,0)\n"
        " (3,0) (0,-0.4)\n",
        "# name: A\n# type: sparse complex matrix\n# nnz: 3\n# rows: 2\n# columns: 2\n"
        "1 1 (1,2)\n2 1 (3,0)\n2 2 (0,-0.4)\n",
        "row,col,re,im\n1,1,1,2\n2,1,3,0\n2,2,0,-0.4\n",
        '"1+2i",0\n3,0-0.4i\n',
    ],
)
def test_complex_matrices(text):
    assert_array_equal(matrix_of(text), [[1 + 2j, 0], [3, -0.4j]])


@pytest.mark.parametrize(
    "text, hint, first, second",
    [
        (
            "1 1 4\n1 2 1\n2 2 6\n",
            "layout",
            ("dense", [[1, 1, 4], [1, 2, 1], [2, 2, 6]]),
            ("triplets", [[4, 1], [0, 6]]),
        ),
        (
            "1 0 2\n0 3 1\n",
            "layout",
            ("dense", [[1, 0, 2], [0, 3, 1]]),
            ("triplets", [[0, 0, 0, 1], [2, 0, 0, 0]]),
        ),
        (
            "2 2 .5\n3 2 .5\n",
            "layout",
            ("triplets1", [[0, 0], [0, 0.5], [0, 0.5]]),
            ("triplets0", [[0, 0, 0]] * 2 + [[0, 0, 0.5]] * 2),
        ),
        (
            "0 1 2 3 4\n5 6 7 8 9\n4 4 4 4 4\n",
            "labels",
            ("none", [range(5), range(5, 10), [4] * 5]),
            ("header", [range(5, 10), [4] * 5]),
        ),
        (
            "1,250\t2\n3\t4\n",
            "decimal",
            ("point", [[1250, 2], [3, 4]]),
            ("comma", [[1.25, 2], [3, 4]]),
        ),
    ],
)
def test_a_doubt_is_told_and_a_hint_settles_it(text, hint, first, second):
    with pytest.raises(ValueError, match=f"{hint}='{first[0]}'"):
        matrix_of(text)
    for value, expected in (first, second):
        assert_array_equal(matrix_of(text, **{hint: value}), expected)


def test_whole_numbers_under_a_header_of_pandas():
    with pytest.warns(UserWarning, match="line 1: the first row only counts"):
        assert_array_equal(matrix_of("0,1\n4,1\n0,6\n"), [[4, 1], [0, 6]])
    assert_array_equal(matrix_of("0,1\n1,0\n"), [[0, 1], [1, 0]])


def test_a_square_table_keeps_a_first_column_that_counts():
    assert_array_equal(matrix_of("1 -2 0\n2 5 1.5\n3 0 4\n")[:, 0], [1, 2, 3])
    with pytest.raises(ValueError, match="line 1: the first column only counts"):
        matrix_of("1 -.5 .5\n2 .5 1.5\n3 .5 4.5\n")


def test_a_first_triplet_that_could_be_the_sizes():
    with pytest.warns(UserWarning, match="line 1 is taken for the sizes"):
        matrix_of("2 2 3\n2 1 .5\n1 2 .5\n1 1 4\n")


def test_a_first_zero_in_a_vector():
    padded = "0\n1.5\n-3.0\n"
    with pytest.raises(ValueError, match="line 1: 0 may be a header"):
        read_vector(file(padded))
    assert_array_equal(read_vector(file(padded), size=2), [1.5, -3])
    assert_array_equal(read_vector(file(padded), labels="header"), [1.5, -3])
    assert_array_equal(read_vector(file(padded), labels="none"), [0, 1.5, -3])
    with pytest.warns(UserWarning, match="line 1"):
        assert_array_equal(read_vector(file(padded), size=3), [0, 1.5, -3])
    with pytest.warns(UserWarning, match="line 1"):
        assert_array_equal(read_vector(file("0\n1.5\n")), [0, 1.5])
    assert_array_equal(read_vector(file("0\n1.5\n-3\n")), [0, 1.5, -3])
    assert_array_equal(read_vector(file("0\n7\n8\n"), size=2), [7, 8])


@pytest.mark.parametrize("gap", ['""', "NA", "#N/A", "#DIV/0!", "#WERT!", "NaN", "None", "-"])
@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize("form", ["{v}", "{i},{v}", "{v};7", "7\t{v}\t8"])
def test_a_missing_value_names_its_line(gap, line, form):
    values = [gap if i == line else f"{i}.5" for i in (2, 3, 4)]
    rows = (form.format(i=i, v=value) for i, value in enumerate(values))
    with pytest.raises(ValueError, match=f"line {line}"):
        read_vector(file("\n".join(["load", *rows])))


@pytest.mark.parametrize(
    "text, size, message",
    [
        ("1.5\n\n2.5\n", 3, "line 2 is empty"),
        ("1.5;\n;\n2.5;\n", None, "line 2 is empty"),
        (",0\n0,\n1,\n", None, "line [12]: a value is missing"),
        ("u,v\n1.5,\n2.5,\n", None, "line 2: a value is missing"),
        ("load\n\uff11.\uff15\n2\n", None, "line 2"),
        ("1.5,,2.5\n", None, "line 1: a value is missing"),
        (",1.0\n2.0,3.0\n4.0,5.0\n", None, "line 1: a value is missing"),
        ("x.5,1\n2.5,3\n4.5,5\n", None, "line 1: 'x.5' is not a number"),
        ("1.5;2\n2,5;3\n3;4\n", None, "line 2: '2,5' does not have the file's decimal point"),
        ("1.5\n2.5\n", 3, "length 3, but has 2 rows"),
        ("[1, null, 3]", None, "item 2: a value is missing"),
        ("[1, 2", None, "not valid"),
        ("[" * 10**5, None, "not valid"),
        ("0 3\n0 1.5\n1 2.5\n", None, "truncated"),
        ("b = [\n1\n2\n", None, "truncated"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_vectors(text, size, message):
    with pytest.raises(ValueError, match=message):
        read_vector(file(text), size=size)


@pytest.mark.parametrize(
    "text, message",
    [
        ("row,col\n0,0\n1,1\n", "a triplet has 3"),
        ("1.5 2 3\n", "vector, not a matrix"),
        ("row col v\n0 0 1\n1.5 1 2\n", "line 3: an index is no whole number"),
        ("row col v\n1 1 1\n1e15 1 2\n", "an entry for every ten rows"),
        ("0 1 0 1\n0 0 4\n0 2 1\n1 1 6\n", "line 3.*join them"),
        ("2 3 2 3\n2 2 4\n3 3 6\n", "only some ranks"),
        (PETSC.replace("row 1", "row 5"), "line 4: expected row 1"),
        (PETSC[:-5], "line 5"),
        (PETSC * 2, "second Mat"),
        (MATRICES["PETSc for MATLAB"][:-30], "truncated"),
        (MATRICES["Octave, sparse"].replace("nnz: 6", "nnz: 7"), "should have 7 lines"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_matrices(text, message):
    with pytest.raises(ValueError, match=message):
        matrix_of(text)


def test_a_table_that_would_not_fit(monkeypatch):
    monkeypatch.setattr(machine, "has_room", lambda _: False)
    with pytest.raises(ValueError, match="too many values"):
        matrix_of(TRIPLETS)


@given(
    st.sampled_from([*MATRICES.values(), *VECTORS.values()]),
    st.lists(
        st.tuples(
            st.integers(0, 400), st.integers(0, 9), st.text('\n\t ,;"[]()#%-.09ei', max_size=2)
        )
    ),
    st.sampled_from([None, "none", "header", "index", "both"]),
)
@settings(max_examples=600)
def test_damage_gives_an_array_or_a_value_error(text, changes, labels):
    for place, length, new in changes[:3]:
        text = text[: place % (len(text) + 1)] + new + text[place % (len(text) + 1) + length :]
    for read in (read_matrix, read_vector):
        try:
            with warnings.catch_warnings(action="ignore"):
                assert read(file(text), labels=labels).shape
        except ValueError as error:
            assert str(error).startswith("the stream: ")
