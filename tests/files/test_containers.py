"""Archives, xz and MATLAB 7.3."""

import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from gpmr_cy import read_matrix, read_vector
from gpmr_cy._files import matlab, unpack

X = np.array([[4.5, 1], [0, 6]])
MARKET = b"%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 4.5\n1 2 1\n2 2 6\n"


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return io.BytesIO(file.getvalue())


def tarred(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:xz") as archive:
        for name, data in members.items():
            (member := tarfile.TarInfo(name)).size = len(data)
            member.type = tarfile.DIRTYPE if name.endswith("/") else tarfile.REGTYPE
            archive.addfile(member, io.BytesIO(data))
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("pack", [zipped, tarred])
@pytest.mark.parametrize(
    "members",
    [
        {"run/": b"", "run/C.mtx": MARKET, "run/C_b.csv": b"0\n1.5\n2.0\n", "README": b"See me"},
        {"K.mtx.xz": lzma.compress(MARKET), "rhs.txt": b"1.5\n2\n", "about.txt": b"1 2 3"},
        {"A.txt": b"4.5 1\n0 6\n", "b.txt": b"1.5 2\n", "ReadMe.txt": b"Hi", "__MACOSX/A": b"\0"},
    ],
)
def test_archives(pack, members):
    assert_array_equal(scipy.sparse.csr_array(read_matrix(pack(members))).toarray(), X)
    assert_array_equal(read_vector(pack(members)), [1.5, 2])


def test_an_archive_of_one_vector_or_of_no_single_matrix():
    assert_array_equal(read_vector(zipped({"b.csv": b"1.5\n2\n", "LICENSE": b"free"})), [1.5, 2])
    for members in ({"README.md": b"Hi"}, {"K.mtx": MARKET, "M.mtx": MARKET}):
        with pytest.raises(ValueError, match="expected one matrix"):
            read_matrix(zipped(members))
    with pytest.raises(ValueError, match=r"in sys/K\.csv, line 2"):
        read_matrix(zipped({"sys/K.csv": b"1.5,2\n3,NA\n"}))
    with pytest.raises(ValueError, match="save its sheet as CSV"):
        read_matrix(zipped({"xl/workbook.xml": b"<workbook/>"}))


def test_limits_and_damage(monkeypatch):
    monkeypatch.setattr(unpack, "FREE_BYTES", 10**5)
    bomb = lzma.compress(bytes(10**7))
    for file in (io.BytesIO(bomb), zipped({"K.xz": bomb}), tarred({"K": bytes(10**7)})):
        with pytest.raises(ValueError, match="holds more than"):
            read_matrix(file)
    whole = lzma.compress(MARKET)
    for data in (whole[:-20], whole[:40] + b"\xff\xff" + whole[42:]):
        with pytest.raises(ValueError, match="truncated or damaged"):
            read_matrix(io.BytesIO(data))


def version_7_3(fill):
    """As MATLAB lays it out: HDF5 after a header of 512 bytes."""
    with pytest.importorskip("h5py").File(file := io.BytesIO(), "w", userblock_size=512) as root:
        fill(root)
    return io.BytesIO(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:])


def stored(group, name, values, kind=b"double"):
    if np.iscomplexobj(values):
        values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
    group.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)


def test_matlab_7_3():
    def dense(root):
        stored(root, "K", (1j * X).T)
        stored(root, "title", np.full((3, 3), 65, np.uint16), b"char")

    def problem(root):
        csc, struct = scipy.sparse.csc_array(X), root.create_group("Problem")
        struct.attrs["MATLAB_class"] = np.bytes_(b"struct")
        (A := struct.create_group("A")).attrs.update(MATLAB_sparse=np.uint64(2))
        A.update(data=csc.data, ir=csc.indices.astype("u8"), jc=csc.indptr.astype("u8"))
        stored(struct, "b", np.array([[1.5, 2]]))
        root.create_group("#refs#")

    assert_array_equal(read_matrix(version_7_3(dense)), 1j * X)
    assert_array_equal(read_matrix(version_7_3(problem)).toarray(), X)
    assert_array_equal(read_vector(version_7_3(problem)), [1.5, 2])


def test_matlab_7_3_stays_within_the_file_and_its_limit(tmp_path, monkeypatch):
    (other := tmp_path / "other").write_bytes(X.tobytes())
    for fill, message in (
        (lambda root: root.create_dataset("K", (10**6, 10**6), float, chunks=(9, 9)), "the limit"),
        (lambda root: root.create_dataset("K", (2, 2), float, external=str(other)), "another file"),
    ):
        with pytest.raises(ValueError, match=message):
            read_matrix(version_7_3(fill))
    monkeypatch.setattr(matlab, "find_spec", lambda _: None)
    with pytest.raises(ValueError, match=r"extra \[matlab\]"):
        read_matrix(version_7_3(lambda root: None))
