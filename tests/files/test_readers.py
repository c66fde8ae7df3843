import bz2
import gzip
import io
import struct
import tarfile
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from systems import S_A, S_B, dense, normal

from gpmr_cy import read_matrix, read_vector
from gpmr_cy._files import matrix_market, unpack

EXPECTED = np.array([[150, 0, -2.5], [0, 0.25, 0], [3, 0, 4]])
BANNER = "%%MatrixMarket matrix coordinate real general\n"
MARKET = f"{BANNER}% caf\xe9\n3 3 5\n1 1 1.5D+02\n3 1 3\n2 2 .25\n1 3 -2.5e0\n3 3 4\n"
BOEING = (
    "A title, caf\xe9\n4 1 1 2 0\nRUA 3 3 5 0\n(4I3)           (5I1)           (1P,3D10.3)\n"
    "  1  3  4  6\n13213\n 1.500D+02 3.000D 00 2.500-001\n-2.500D+00      40.0\n"
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "no-extension"

    def save(data):
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return save


def as_array(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def written(writer, *arguments, **options):
    writer(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def tar_of(members):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, text in members.items():
            (member := tarfile.TarInfo(name)).size = len(text.encode())
            archive.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()


def petsc_of(matrix, integer=">i4"):
    csr = scipy.sparse.csr_array(matrix)
    integers = [1211216, *csr.shape, csr.nnz, *np.diff(csr.indptr), *csr.indices]
    return (
        np.array(integers, integer).tobytes()
        + csr.data.astype(csr.dtype.newbyteorder(">")).tobytes()
    )


def boeing_of(matrix, kind, per_line):
    stored = scipy.sparse.csc_array(matrix if kind == "U" else np.tril(matrix))

    def lines(items, form):
        return "".join(
            "".join(map(form.format, items[i : i + per_line])) + "\n"
            for i in range(0, len(items), per_line)
        )

    return (
        f"title\n1 1 1 1\n{'RC'[matrix.dtype.kind == 'c']}{kind}A "
        f"{len(matrix)} {len(matrix)} {stored.nnz} 0\n"
        f"({per_line}I3) ({per_line}I2) ({per_line}E23.16)\n"
        + lines(stored.indptr + 1, "{:3}")
        + lines(stored.indices + 1, "{:2}")
        + lines(stored.data.view(float), "{:23.16E}")
    )


SAVED_AS = {
    "clean": lambda text: text.encode(),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "title row": lambda text: f"Exported today\n{text}".encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
}


@pytest.mark.parametrize("how", SAVED_AS)
def test_files_as_people_save_them(saved, how):
    for text in (MARKET, BOEING):
        assert_array_equal(read_matrix(saved(SAVED_AS[how](text))).toarray(), EXPECTED)
    assert_array_equal(
        read_vector(saved(SAVED_AS[how]("caf\xe9\n1.5D+02\n-2\n.25\n"))), [150, -2, 0.25]
    )


@given(
    st.integers(0, 2**16),
    st.integers(1, 11),
    st.sampled_from([float, complex]),
    st.sampled_from("USHZ"),
)
def test_round_trips(saved, seed, n, dtype, kind):
    rng = np.random.default_rng(seed)
    X = normal(rng, (n, n), dtype) * (rng.random((n, n)) < 0.6) * 10.0 ** rng.integers(-60, 60)
    X = {"U": X, "S": X + X.T, "H": X + X.conj().T, "Z": X - X.T}[kind]
    symmetry = {"U": "general", "S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}[kind]
    for data in (
        written(scipy.io.mmwrite, scipy.sparse.coo_matrix(X), symmetry=symmetry, precision=17),
        written(scipy.io.mmwrite, X, symmetry="general" if kind == "Z" else symmetry, precision=17),
        boeing_of(X, kind, 1 + seed % 5),
        petsc_of(X),
        petsc_of(X, ">i8"),
        written(np.save, np.asfortranarray(X)),
        written(
            scipy.sparse.save_npz,
            scipy.sparse.coo_matrix(X).asformat(("csr", "csc", "coo", "dia", "bsr")[seed % 5]),
        ),
    ):
        assert_allclose(as_array(read_matrix(saved(data))), X, rtol=1e-15)


SAMPLES = {
    "Matrix Market": MARKET.encode(),
    "Harwell-Boeing": BOEING.encode(),
    "PETSc": petsc_of(EXPECTED),
    "npz": written(scipy.sparse.save_npz, scipy.sparse.csr_matrix(EXPECTED), compressed=False),
    "npy": written(np.save, EXPECTED),
    "gzip": gzip.compress(MARKET.encode()),
    "tar": tar_of({"m/m.mtx": MARKET}),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_truncated_file_is_never_misread(saved, name):
    for length in range(len(SAMPLES[name])):
        try:
            matrix = read_matrix(saved(SAMPLES[name][:length]))
        except ValueError:
            continue
        assert_array_equal(as_array(matrix), EXPECTED)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 2000), st.sampled_from(b"\x00\x01\xff -.09eD\n(")),
        min_size=1,
        max_size=3,
    )
)
def test_damage_gives_a_matrix_or_a_value_error(saved, name, changes):
    data = bytearray(SAMPLES[name])
    for position, byte in changes:
        data[position % len(data)] = byte
    try:
        with warnings.catch_warnings(action="ignore"):
            assert len(read_matrix(saved(bytes(data))).shape) == 2
    except ValueError as error:
        assert "no-extension: " in str(error)


def huge_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    return written(np.lib.format.write_array_header_1_0, header)


@pytest.mark.parametrize(
    "data, message",
    [
        ("", "empty"),
        ("1 2\n3\n", "line 2 has 1 values"),
        (bytes(range(256)), "no known format"),
        (f"{BANNER}2 2 1\n1 1 1,5\n", "line 3: '1,5' .* point"),
        (f"{BANNER}2 2 1\n1 1 nan\n", "line 3"),
        (f"{BANNER}2 2 1\n1 1 1e999\n", "too large"),
        (f"{BANNER}2 2 1\n1 1 1 2\n", "expected 3 numbers"),
        (f"{BANNER}2 2 1\n0 1 1\n", "row index 0"),
        (f"{BANNER}2 2 1\n1 1.5 1\n", "column index 1.5"),
        (f"{BANNER}2 2 1\n1 1 1\n2 2 1\n", "promises 1 entries"),
        (f"{BANNER}2 2 99999999999\n1 1 1\n", "truncated"),
        (f"{BANNER}9000000000 9000000000 1\n1 1 1\n", "needs an entry for every ten rows"),
        (BANNER.replace("coordinate", "array") + "900000 900000\n1\n", "truncated"),
        (BANNER.replace("real", "integer") + "1 1 1\n1 1 1.5\n", "fraction"),
        (BANNER.replace("general", "lower") + "1 1 0\n", "symmetry"),
        (BOEING.replace("3 3 5 0", "3 3 5000000000 0"), "truncated"),
        (struct.pack(">4i", 1211216, 10**9, 10**9, 2 * 10**9), "truncated"),
        (huge_npy(), "truncated"),
        (written(np.save, np.array([print], object)), "pickled"),
        (
            written(np.savez, format="csr", shape=(1, 1), data=[1], indices=[7], indptr=[0, 1]),
            "index 7",
        ),
        (tar_of({"a.mtx": MARKET, "b.mtx": MARKET}), "one matrix"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "7.3|damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_files_are_refused_with_the_cause_and_little_memory(saved, data, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            read_matrix(saved(data))
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_expansion_is_limited(saved, monkeypatch):
    monkeypatch.setattr(unpack, "FREE_BYTES", 10**5)
    for data in (gzip.compress(bytes(10**7)), written(np.savez_compressed, A=np.zeros((999, 999)))):
        with pytest.raises(ValueError, match="holds more than"):
            read_matrix(saved(data))


def test_an_archive_with_a_right_hand_side_stays_in_memory(saved):
    rhs = "%%MatrixMarket matrix array real general\n3 1\n1\n2\n3\n"
    path = saved(
        tar_of({"../m/m_b.mtx": rhs, "../m/m.mtx": MARKET, "../m/m_x.mtx": rhs, "m/m.txt": "notes"})
    )
    assert_array_equal(read_matrix(path).toarray(), EXPECTED)
    assert_array_equal(read_vector(path), [1, 2, 3])
    assert list(path.parent.iterdir()) == [path]


def test_matlab_files(saved):
    blocks = {
        "A": scipy.sparse.csc_matrix(S_A),
        "B": S_B,
        "mu": 2j,
        "b": [1, 2, 3],
        "title": "text",
    }
    assert_array_equal(
        read_matrix(saved(data := written(scipy.io.savemat, blocks))).toarray(),
        dense(S_A, S_B, mu=2j),
    )
    assert_array_equal(read_vector(saved(data)), [1, 2, 3, 0, 0])
    assert_array_equal(
        read_matrix(saved(written(scipy.io.savemat, {"K": EXPECTED}, format="4"))), EXPECTED
    )
    single = written(scipy.io.savemat, {"K": EXPECTED})
    for damaged in (
        data[:200],
        single[:176] + b"\xf0" + single[177:],
    ):  # the last can crash loadmat
        with pytest.raises(ValueError, match="damaged"):
            read_matrix(saved(damaged))
    with pytest.raises(ValueError, match="found P, Q"):
        read_matrix(saved(written(scipy.io.savemat, {"P": EXPECTED, "Q": EXPECTED})))


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1,2,3\n", [1, 2, 3]),
        ('# a comment\n"value";\n"1";\n"2";\n', [1, 2]),
        (" (1.0+2.0j)\n-3i\n4\n", [1 + 2j, -3j, 4]),
        ("1,5\n2,5\n", "decimal points"),
        ("1,5;2,5\n", [1.5, 2.5]),
        ("1\nx\n2\n", "line 2"),
        ("nan\n1\n", "line 1"),
        ("1.5,a note\n2\n", "line 1"),
        ("1.2.3\n1\n", "line 1"),
    ],
)
def test_vectors_as_text(saved, text, expected):
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            read_vector(saved(text))
    else:
        assert_array_equal(read_vector(saved(text)), expected)


def test_large_integers_are_exact(saved):
    path = saved(BANNER.replace("real", "integer") + f"1 1 1\n1 1 {2**62 + 1}\n")
    assert read_matrix(path).data[0] == 2**62 + 1


def test_every_digit_that_fits_in_quad(saved, gmpy2):
    digits = "1.234567890123456789012345678901234567890"
    text = f"%%MatrixMarket matrix coordinate complex hermitian\n2 2 1\n2 1 {digits}D+02 {digits}\n"
    entry = read_matrix(saved(text), precision="quad").toarray()[0, 1]
    assert (entry.real, entry.imag) == (
        gmpy2.mpfr(f"{digits}e2", 113),
        gmpy2.mpfr(f"-{digits}", 113),
    )
    assert read_vector(saved(digits), precision="quad")[0] == gmpy2.mpfr(digits, 113)


@pytest.mark.parametrize("piece", [1, 7, 20])
def test_matrix_market_in_pieces(saved, piece, monkeypatch):
    monkeypatch.setattr(matrix_market, "_PIECE", piece)
    spaced = MARKET.replace("3 1 3\n", "3 1 3\n" + "\n" * 30)
    assert_array_equal(read_matrix(saved(spaced)).toarray(), EXPECTED)
    with pytest.raises(ValueError, match="line 38: expected 3 numbers, but found 2"):
        read_matrix(saved(spaced.replace("3 3 4", "3 3")))
