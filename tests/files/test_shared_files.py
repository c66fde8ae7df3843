"""Public files in every format, against SciPy's readers and against each other."""

import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from systems import SHARED, shared

from gpmr_cy import read_matrix, read_vector

FOLDER = SHARED / "formats"
NAMES = (
    sorted(p.name for p in FOLDER.iterdir() if p.suffix != ".tsv")
    if FOLDER.exists()
    else ["absent"]
)

TWINS = {
    "arc130.rua": "formats/arc130.mat",
    "can_24.psa": "formats/can___24.mtx",
    "illc1033.rra": "matrices/illc1033.mtx.gz",
    "lp_afiro.rra": "formats/lp_afiro.mat",
    "west0067.rua": "formats/west0067.tar.gz",
    "west0067.tar.gz": "formats/west0067.rua",
    "west0479.rb": "matrices/west0479.mtx.gz",
    "young3c.csa": "formats/young3c.mat",
    "ns-real-int32-float64": "formats/ns-real-int64-float64",
    "ns-real-int64-float64": "formats/ns-real-int32-float64",
}
# From the headers and the sources: shape, entries with both triangles, and whether A = A^T.
FACTS = {
    "bcsstk01.rsa": ((48, 48), 400, True),
    "cg20.cua": ((400, 400), 1920, True),
    "commanche_dual.rb": ((7920, 7920), 31680, True),
    "dwg961a.tar.gz": ((961, 961), 3405, True),
    "farm.rb": ((7, 17), 41, False),
    "g20.rua": ((400, 400), 1920, True),
    "lap_25.rb": ((25, 25), 169, True),
    "mahindas.rua": ((1258, 1258), 7682, False),
    "nh-complex-int32-float64": ((12, 12), 46, False),
    "qc324.tar.gz": ((324, 324), 26730, True),
    "tiny_system": ((4, 4), 10, True),
}


def read(relative):
    with warnings.catch_warnings(record=True, action="always") as caught:
        matrix = scipy.sparse.csr_array(read_matrix(shared(relative)))
    assert len(caught) == relative.endswith("young3c.csa")  # marked symmetric, but stored whole
    return matrix


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_file(name):
    path = shared(f"formats/{name}")
    if name.endswith(".pse"):
        with pytest.raises(ValueError, match="elemental"):
            read_matrix(path)
        return
    ours = read(f"formats/{name}")
    if name in FACTS:
        is_symmetric = ours.shape[0] == ours.shape[1] and not abs(ours - ours.T).sum()
        assert (ours.shape, ours.nnz, is_symmetric) == FACTS[name]
        return
    with warnings.catch_warnings(action="ignore"):
        if name in TWINS:
            theirs = read(TWINS[name])
        elif name.endswith(".mat"):
            theirs = scipy.io.loadmat(path)["Problem"][0, 0]["A"]
        else:
            theirs = scipy.io.mmread(str(path))
    assert_allclose(ours.toarray(), scipy.sparse.csr_array(theirs).toarray(), rtol=1e-7)


def test_stored_right_hand_sides():
    def vector(name):
        return read_vector(shared(name))

    assert_array_equal(vector("formats/lp_afiro.rra"), vector("formats/lp_afiro.mat"))
    assert_allclose(vector("formats/sherman5.mat"), vector("matrices/sherman5_b.mtx.gz"))
    assert_array_equal(vector("formats/tiny_system"), [3, 4, 4, 3])
    assert vector("formats/illc1033.rra")[-1] == -29.17049148
    many = vector("formats/mahindas.rua")
    assert (many.shape, np.count_nonzero(many)) == ((1258, 55), 162)
