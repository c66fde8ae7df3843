"""Files of named variables: all that bears on the answer is understood, or else refused."""

import io
import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from gpmr_cy import read_matrix, read_vector
from gpmr_cy._cli import main

T = np.array([[2.0, -1], [-3, 2]])
BLOCKS = "A = [2 -1; -3 2];\nB = [2 -1; -3 2];\n"


def file(text):
    return io.BytesIO(text.encode() if isinstance(text, str) else text)


def matrix_of(text, **options):
    found = read_matrix(file(text), **options)
    return found.toarray() if hasattr(found, "toarray") else found


def system(M=None, N=None):
    return np.block([[np.eye(2) if M is None else M, T], [T, np.eye(2) if N is None else N]])


def record(name, kind, body):
    return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"


def plain(name, values):
    rows = "\n".join(" ".join(map(str, row)) for row in values)
    return record(name, "matrix", f"# rows: {len(values)}\n# columns: {len(values[0])}\n{rows}")


def struct(name, *fields):
    head = f"# name: {name}\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: {len(fields)}\n"
    return head + "".join(fields)


OCTAVE_BLOCKS = plain("A", T) + plain("B", T)
ONE = record("<cell-element>", "scalar", "1")


@pytest.mark.parametrize(
    "kind, body, expected",
    [
        ("double_range", "# base, limit, increment\n1 4 1", [1, 2, 3, 4]),
        ("range", "# base, limit, increment\n5 0 -2", [5, 3, 1]),
        ("double_range", "# base, limit, increment\n0 0.3 0.1", [0, 0.1, 0.2, 0.3]),
        ("double_range", "# base, limit, increment\n1.8 1.9 0.05", [1.8, 1.85, 1.9]),
        ("double_range", "# base, length, increment\n7 3 0", [7, 7, 7]),
        ("global int16 matrix", "# ndims: 2\n 1 3\n  -1\n  2\n  3", [-1, 2, 3]),
        ("bool matrix", "# ndims: 2\n 2 1\n 1\n 0", [1, 0]),
        ("lazy_index", plain("index_value", [[1, 3]]), [1, 3]),
    ],
)
def test_octaves_vectors(kind, body, expected):
    assert_array_equal(read_vector(file(plain("K", T) + record("b", kind, body))), expected)


@pytest.mark.parametrize(
    "kind, body, expected",
    [
        ("permutation matrix", "# size: 3\n# orient: c\n2\n3\n1", np.eye(3)[:, [1, 2, 0]]),
        ("permutation matrix", "# size: 3\n# orient: r\n2\n3\n1", np.eye(3)[[1, 2, 0]]),
        ("int32 matrix", "# ndims: 2\n 2 3\n 1\n 4\n 2\n 5\n 3\n 6", [[1, 2, 3], [4, 5, 6]]),
        ("diagonal matrix", "# rows: 2\n# columns: 2\n3\n4", np.diag([3, 4])),
    ],
)
@pytest.mark.parametrize("precision", [None, "quad"])
def test_octaves_matrices(kind, body, expected, precision, gmpy2):
    assert_array_equal(matrix_of(record("S", kind, body), precision=precision), expected)


@pytest.mark.parametrize("kind", ["uint8 scalar", "bool", "float scalar"])
def test_octaves_scalars(kind):
    assert_array_equal(matrix_of(OCTAVE_BLOCKS + record("mu", kind, "0")), system(N=0 * T))


@pytest.mark.parametrize(
    "other",
    [
        struct("opts", plain("K", 5 * T), plain("b", [[9, 9]])),
        struct("opts", struct("inner", plain("K", 5 * T)), record("tol", "scalar", "1")),
        record("f", "function handle", "@<anonymous>\n@(x) K * x\n# length: 1") + plain("K", 5 * T),
        record("list", "cell", "# rows: 1\n# columns: 2") + ONE + plain("<cell-element>", 5 * T),
        record("s", "struct", "# ndims: 2\n 1 1\n# length: 1")
        + record("K", "cell", "# rows: 1\n# columns: 1")
        + ONE,
        record("note", "string", "# elements: 1\n# length: 29\n\xe9\n# name: K\n# type: scalar\n3"),
    ],
    ids=["struct", "nested", "closure", "cell", "array of structs", "string"],
)
def test_members_of_other_variables_replace_nothing(other):
    own = plain("K", T) + plain("b", [[1, 2]])
    for text in (own + other, other + own):
        assert_array_equal(matrix_of(text), T)
        assert_array_equal(read_vector(file(text)), [1, 2])


def test_a_system_in_a_struct():
    text = struct("sys", OCTAVE_BLOCKS[: len(plain("A", T))], plain("B", T), plain("M", 3 * T))
    assert_array_equal(matrix_of(text + record("mu", "scalar", "0")), system(3 * T, 0 * T))
    with pytest.raises(ValueError, match="M is both a variable and a field of sys"):
        matrix_of(text + plain("M", [[1, 2]]))
    with pytest.raises(ValueError, match="some in each of one, two"):
        matrix_of(struct("one", plain("A", T)) + struct("two", plain("A", T)))
    with pytest.warns(UserWarning, match=r"also holds opts\.mu"):
        text = OCTAVE_BLOCKS + struct("opts", record("mu", "scalar", "0"))
        assert_array_equal(matrix_of(text), system())


@pytest.mark.parametrize(
    "rest, message",
    [
        (record("M", "function handle", "sin"), "line 17: M is of the type function handle"),
        (record("N", "matrix", "# ndims: 3\n 1 1 2\n 1\n 2"), "line 17: N has 3 dimensions"),
        (record("mu", "a type to come", "0"), "line 17: mu is of the type"),
        (record("M", "permutation matrix", "# size: 2\n# orient: c\n1\n1"), "no permutation"),
        (record("b", "double_range", "1 1e12 1"), "line 17: b is a range of more than"),
        ("# name: M\n2\n", "line 17: the name of a variable is not followed"),
        (struct("s", ONE, ONE)[: -len(ONE)], "line 17: s lacks some of its members"),
    ],
    ids=lambda value: value[:25],
)
def test_what_octave_saved_and_is_not_read(rest, message):
    with pytest.raises(ValueError, match=message):
        matrix_of(OCTAVE_BLOCKS + rest)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("A = [2 -1; -3 2];\n%{\nA = [9 9; 9 9];\n %{\n %}\nA(1) = 0;\n%}\n", T),
        ("#{\nB = [9 9; 9 9];\n#}\nA = [2 -1 %A = [1]\n -3 2]; % A = [9];", T),
        ("A = [2 ... it's long]\n -1; -3, ...\n 2];", T),
        ("clear; clc\nn = 2; title = 'a; [b %'; A = [2 -3; -1 2]'; disp(A)\nA", T),
        ("A = [9 9; 9 9]; A = [2 -1; -3 2]; A = sparse(A);", T),
        ("A = [1i 2; 3 4]';", [[-1j, 3], [2, 4]]),
        ("A = [1 + 1j 2; 3 4].';", [[1 + 1j, 3], [2, 4]]),
        ("function [A, b] = system()\n\tA = [2 -1; -3 2];\nend\n", T),
        ('sys.A = [2 -1; -3 2];\nsys.name = "x";', T),
        ("t = [2 2 2; 1 1 2; 1 2 -1];\nS = spconvert(t);", [[2, -1], [0, 2]]),
        (BLOCKS + "mu = 0;", system(N=0 * T)),
        (BLOCKS + "lam = -2.5e0, mu = 1 + 2i", system(-2.5 * np.eye(2), (1 + 2j) * np.eye(2))),
        (BLOCKS + "N = zeros(2);\nM = [];", system(N=0 * T)),
    ],
)
def test_matlab_statements(text, expected):
    assert_array_equal(matrix_of(text), expected)


@pytest.mark.parametrize(
    "statement",
    [
        "A = [2 -1; -3 2] * 100;",
        "A = -[2 -1; -3 2];",
        "A = [2 -1; -3 2] ...\n + 1;",
        "A(1,1) = 50;",
        "A *= 2;",
        "A++;",
        "A = A';",
        "A = [1 - 2; 3 4];",
        "A = [1:2; 3 4];",
        "A = ['1' '2'; '3' '4'];",
        "[A, U] = lu(A);",
        "x = 1, N = eye(2) / 2;",
        "mu = 1 / 3;",
        "mu = 1 2;",
        "M = 'lu';",
        "if false, A = [1 1; 1 1]; end",
        "for i = 1:2",
        "load other.mat",
        "clear A",
        "eval('A = 0');",
        "M = [1 2; 3 4",
    ],
)
def test_matlab_is_not_evaluated(statement):
    with pytest.raises(ValueError, match="line 3"):
        matrix_of(f"{BLOCKS}{statement}\n")


def test_a_computed_variable_that_may_not_matter():
    with pytest.warns(UserWarning, match="line 2: x is computed.*taken from S"):
        assert_array_equal(matrix_of("S = [2 -1; -3 2]; b = [1; 2];\nx = S \\ b;"), T)
    with pytest.raises(ValueError, match="line 2: K is computed"):
        matrix_of("A = [2 -1; -3 2];\nK = 2 * A;")
    with pytest.raises(ValueError, match="line 1: S is computed"):
        matrix_of("S = [2 -1; -3 2] / 2;")
    with pytest.raises(ValueError, match="line 2: the struct s is changed"):
        matrix_of("s.A = [2 -1; -3 2];\ns = other;")
    assert_array_equal(read_vector(file("tol = 1e-8;\nf = [1 2 3];")), [1, 2, 3])


def as_mat(variables):
    scipy.io.savemat(buffer := io.BytesIO(), variables)
    return buffer.getvalue()


def as_npz(variables):
    np.savez(buffer := io.BytesIO(), **variables)
    return buffer.getvalue()


def as_json(variables):
    return json.dumps({name: np.asarray(value).tolist() for name, value in variables.items()})


@pytest.fixture(params=[as_npz, as_json, pytest.param(as_mat, marks=pytest.mark.slow)])
def saved(request):
    return lambda **variables: request.param(variables)


def test_other_matrices_are_told_of(saved):
    with pytest.warns(UserWarning, match="only A is read, but it also holds E"):
        assert_array_equal(matrix_of(saved(A=T, E=2 * T)), T)
    with pytest.warns(UserWarning, match="A is not .* taken from P"):
        assert_array_equal(matrix_of(saved(A="a handle", P=T)), T)
    with pytest.warns(UserWarning, match="also holds D"):
        assert_array_equal(matrix_of(saved(A=T, B=T, D=2 * T)), system())
    assert_array_equal(matrix_of(saved(A=T, b=2 * T, x=[1, 2], title="a name")), T)


def test_no_default_stands_for_a_variable_that_is_not_read(saved):
    for name in ("M", "mu"):
        with pytest.raises(ValueError, match=f"{name} is not"):
            matrix_of(saved(A=T, B=T, **{name: "text"}))
    with pytest.raises(ValueError, match=r"N has 3 dimensions|N is not"):
        matrix_of(saved(A=T, B=T, N=np.ones((2, 2, 2))))
    with pytest.raises(ValueError, match="lambda and lam differ"):
        matrix_of(saved(A=T, B=T, lam=1, **{"lambda": 2}))
    assert_array_equal(matrix_of(data := saved(A=T, B=T, b="text", c=[1, 2])), system())
    with pytest.raises(ValueError, match="b is not"):
        read_vector(file(data))


def test_right_hand_sides_under_other_names(saved):
    assert_array_equal(read_vector(file(saved(A=T, B=T, rhs=[1, 2, 3, 4]))), [1, 2, 3, 4])
    assert_array_equal(read_vector(file(saved(A=T, d=2, rhs=[1, 2]))), [1, 2])
    with pytest.warns(UserWarning, match="no c, which is taken for zero, and g is not used"):
        assert_array_equal(read_vector(file(saved(A=T, B=T, b=[1, 2], g=[3, 4]))), [1, 2, 0, 0])
    with pytest.warns(UserWarning, match="b is the right-hand side, but it also holds rhs"):
        assert_array_equal(read_vector(file(saved(K=T, b=[1, 2], rhs=[3, 4]))), [1, 2])


def test_json_with_one_name_twice():
    with pytest.raises(ValueError, match="two members of one name"):
        matrix_of('{"A": [[1, 2], [3, 4]], "A": [[0, 2], [3, 4]]}')


def test_the_command_tells_of_a_right_hand_side_only_if_it_needs_it(tmp_path, capsys):
    (path := tmp_path / "K.m").write_text("K = [2 -1; -3 2];\nb = 'none';\nf = [1 2];")
    (rhs := tmp_path / "d.txt").write_text("1.5\n2\n")
    assert main(["solve", str(path), "--rhs", str(rhs)]) == 0
    assert not capsys.readouterr().err
    assert main(["solve", str(path)]) == 2
    assert "line 2: b is text" in capsys.readouterr().err
    path.write_text("K = [2 -1; -3 2];\nf = [1 2];")
    assert main(["solve", str(path)]) == 0
    assert "no b, d or rhs, and f is not used" in capsys.readouterr().err
