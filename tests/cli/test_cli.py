import functools
import http.server
import json
import os
import re
import subprocess
import sys
import tarfile
import threading

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from interruptions import run_out_of_time
from numpy.testing import assert_allclose
from systems import S_A, S_B, S_b, S_c, dense, shared
from two_fields import coupled

from gpmr_cy import Status, gallery, read_vector
from gpmr_cy import _machine as machine
from gpmr_cy._cli import main
from gpmr_cy._files import matrix_market

C = gallery.convection_diffusion(16)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for name, matrix in {"C": C, "A": S_A, "B": S_B, "S": dense(S_A, S_B)}.items():
        scipy.io.mmwrite(f"{name}.mtx", matrix)
    np.save("b.npy", S_b)
    np.savetxt("c.csv", S_c)

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def test_as_a_process(tmp_path):
    command = [sys.executable, "-m", "gpmr_cy", "solve", shared("matrices/Ill_Stokes.mtx.gz")]
    options = ["--rtol", "1e-10", "--atol", "1e-12", "--strategy", "plain", "--json"]
    done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, check=True)
    report = json.loads(done.stdout)
    assert (report["converged"], report["iterations"]) == (True, 54)


def test_the_default_solution_is_all_ones(run):
    status, out, err = run("solve C.mtx")
    assert (status, err) == (0, "")
    assert "the solution is all ones" in out


@pytest.mark.parametrize("output", ["z.mtx", "z.npy", "z.txt", "z.mtx.gz"])
@pytest.mark.parametrize("field", [1, 1 - 2j])
def test_right_hand_side_and_output(run, output, field):
    z = np.arange(256.0) * field
    scipy.io.mmwrite("d.mtx", (C @ z)[:, None], precision=17)
    status, out, _ = run(f"solve C.mtx --rhs d.mtx --rtol 1e-13 -o {output} --json")
    report, written = json.loads(out), read_vector(output)
    assert (status, report["converged"]) == (0, True)
    assert_allclose(written, z, atol=1e-8)
    assert report["residual_norm"] == pytest.approx(np.linalg.norm(C @ (written - z)), abs=1e-11)
    assert json.loads(run(f"solve C.mtx --rhs d.mtx --x0 {output} --json")[1])["iterations"] == 0


@pytest.mark.parametrize("system", ["--A A.mtx --B B.mtx", "S.mtx --split 3", "blocks.mat"])
def test_blocks(run, system):
    scipy.io.savemat("blocks.mat", {"A": S_A, "B": S_B})
    assert run(f"solve {system} --b b.npy --c c.csv --lam 2 --mu -1+1j -o z.npy")[0] == 0
    assert_allclose(dense(S_A, S_B, lam=2, mu=-1 + 1j) @ np.load("z.npy"), [*S_b, *S_c])


def test_a_stored_right_hand_side_is_used(run):
    assert "stored in the file" in run(f"solve {shared('formats/tiny_system')} -o z.npy")[1]
    assert_allclose(np.load("z.npy"), 1)


def test_quad(run, gmpy2):
    status, out, _ = run("solve C.mtx --precision quad --rtol 1e-30 -o z.txt --json")
    assert (status, json.loads(out)["precision"]) == (0, "quad")
    assert 0 < abs(read_vector("z.txt", precision="quad") - 1).max() < 1e-27


def test_not_converging(run):
    status, out, err = run("solve C.mtx --no-adapt --maxiter 2 --restart 5 --json")
    assert (status, json.loads(out)["iterations"]) == (1, 2)
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    "line, cause",
    [
        ("", "required"),
        ("solve", "either MATRIX"),
        ("solve missing.mtx", "missing.mtx: No such file"),
        ("solve .", "directory"),
        ("solve A.mtx", "square"),
        ("solve c.csv", "not a matrix"),
        ("solve C.mtx --rhs c.csv", "length 256"),
        ("solve C.mtx --rtol x", "--rtol"),
        ("solve C.mtx --rtol -1", "rtol"),
        ("solve C.mtx --restart 0", "restart"),
        ("solve C.mtx --split 256", "--split"),
        ("solve C.mtx --lam 2", "--lam"),
        ("solve C.mtx --precision halved", "--precision"),
        ("solve C.mtx --max-memory lots", "--max-memory"),
        ("solve C.mtx -o C.mtx", "input files"),
        ("solve missing.mtx -o no/such/folder", "cannot write"),
        ("solve C.mtx --precision quad -o z.npy", "cannot hold"),
        ("solve --A A.mtx --B A.mtx", "B must have shape"),
        ("solve A.mtx -o c.csv", "square"),
        ("precision --solver gpmr,cg", "'cg' is none of"),
        ("precision --json C.mtx", "put MATRIX before"),
        ("reproduce --data nowhere", "no such folder"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(run, tmp_path, line, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failed_write_leaves_the_old_file(run, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(os, "replace", full_disk)
    assert run("solve C.mtx -o c.csv")[0] == 2
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def test_demo_and_compare(run, tmp_path):
    status, out, _ = run("demo --grid 30")
    counts = {line.split()[0]: int(line.split()[1]) for line in out.splitlines()[-2:]}
    assert status == 0 < counts["GPMR"] < counts["GMRES"]
    errors = [float(line.split()[-3]) for line in out.splitlines() if "-D " in line]
    assert len(errors) == 3 and max(errors) < 1e-6
    status, out, _ = run("compare C.mtx --plot p.png")
    name, size, nonzeros, gmres, gpmr, gain = out.splitlines()[1].split()
    assert (status, name, size, int(nonzeros)) == (0, "C", "256", C.nnz)
    assert gain == f"{1 - int(gpmr) / int(gmres):.0%}"
    assert is_png(tmp_path / "p.png")


def test_half_precision_reads_and_writes_doubles(run, gmpy2):
    np.save("d.npy", d := C @ np.linspace(1, 2, 256))
    status, out, _ = run("solve C.mtx --rhs d.npy --precision half -o z.npy --json")
    report, z = json.loads(out), np.load("z.npy")
    assert (status, report["precision"], z.dtype) == (0, "half", float)
    assert (z.astype(np.float16) == z).all()
    assert np.linalg.norm(C @ z - d) <= report["tolerance"]


def test_precision(run, tmp_path, gmpy2):
    status, out, _ = run(
        "precision S.mtx --split 3 --lam 0.1 --precisions single,quad,1500 "
        "--json --csv t.csv --plot p.png"
    )
    rows = json.loads(out, parse_float=gmpy2.mpfr)
    assert [row["bits"] for row in rows] == [24, 113, 1500]
    assert all(row["forward_error"] < gmpy2.exp2(8 - row["bits"]) for row in rows)
    assert (status, len((tmp_path / "t.csv").read_text().splitlines())) == (0, 4)
    assert is_png(tmp_path / "p.png")


def test_precision_compares_solvers_on_a_split_with_a_coupling(run, gmpy2):
    """Half of the unknowns are apart from the rest, so a cut there leaves nothing to do."""
    grid = gallery.convection_diffusion(12)
    scipy.io.mmwrite("apart.mtx", scipy.sparse.block_diag([grid, np.eye(144)]))
    line = "precision apart.mtx --precisions single,quad --solver gpmr,GMRES --json"
    _, out, err = run(f"{line} --no-scale --inner-precision double")
    rows = json.loads(out)
    assert [row["solver"] for row in rows] == 2 * ["GPMR"] + 2 * ["GMRES"] and not err
    assert all(row["iterations"] > 2 for row in rows) and rows[1]["inner_precision"] == "double"
    for option, words in ("--split 144", "nothing couples"), ("--strategy whole", "whole matrix"):
        assert words in run(f"{line} {option}")[2]


@pytest.fixture
def mirror(tmp_path, run, monkeypatch):
    """A loopback server with small stand-ins for some matrices, and one damaged download."""
    A = gallery.quasi_definite(12, 6).operator.A
    for group, name, matrix in (
        ("HB", "sherman5", C),
        ("HB", "well1033", A),
        ("HB", "illc1033", 2 * A),
        ("LPnetlib", "lp_e226", A),
    ):
        (folder := tmp_path / "www/MM" / group).mkdir(parents=True, exist_ok=True)
        scipy.io.mmwrite("member.mtx", matrix)
        with tarfile.open(folder / f"{name}.tar.gz", "w:gz") as archive:
            archive.add("member.mtx", f"{name}/{name}.mtx")
    (folder / "lp_czprob.tar.gz").write_text("<html>Try again later</html>")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "log_message", lambda *_: None)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "www")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_reproduce_with_downloads(run, mirror, tmp_path, gmpy2):
    assert "try --download" in run("reproduce --data .")[2]
    status, out, err = run(f"reproduce --download --url {mirror} -o out")
    assert status == 0
    assert "powersim" in out.splitlines()[0]
    assert "lp_czprob.tar.gz: it is in no known format" in err
    cached = sorted(path.name for path in (tmp_path / "cache/gpmr-cy").iterdir())
    assert cached == [f"{name}.tar.gz" for name in ("illc1033", "lp_e226", "sherman5", "well1033")]
    assert sum(map(is_png, (tmp_path / "out").iterdir())) == 3
    assert run("reproduce -o out")[1] == out


@pytest.mark.parametrize("how", [[], ["--split", "264"]])
def test_fields_in_different_units(tmp_path, capsys, how):
    system = coupled("biot").in_units(1e-14, 1e8)
    K, d, z = (str(tmp_path / f"{name}.mtx") for name in "Kdz")
    scipy.io.mmwrite(K, system.K, precision=17)
    scipy.io.mmwrite(d, system.d[:, None], precision=17)
    assert main(["solve", K, "--rhs", d, "-o", z, "--json", *how]) == 0
    report = json.loads(capsys.readouterr().out)
    assert system.errors(read_vector(z)).max() < 1e-5
    assert report["backward_error"] < 3e-8
    assert np.hypot(*report["residual_norms"]) == pytest.approx(report["residual_norm"])
    assert main(["solve", K, "--rhs", d, "--no-scale", *how]) == 0
    assert re.search(r"plain norm.*of each half.*backward error", capsys.readouterr().out, re.S)


def test_progress_starts_with_the_reading(run):
    status, out, err = run("solve C.mtx --progress --json")
    starts = [err.index(f"{name}:") for name in ("reading", "ordering", "factorising")]
    assert (status, starts) == (0, sorted(starts))
    assert json.loads(out)["converged"]


@pytest.mark.parametrize("activity", ["reading", "ordering", "factorising"])
def test_max_time_binds_in_each_phase_and_the_report_keeps_its_keys(run, activity, monkeypatch):
    whole = json.loads(run("solve C.mtx --json")[1])
    monkeypatch.setattr(matrix_market, "_PIECE", 500)
    run_out_of_time(monkeypatch, activity)
    status, out, err = run("solve C.mtx --json --max-time 3600")
    report = json.loads(out)
    assert (status, report["status"], list(report)) == (1, Status.MAX_TIME.value, list(whole))
    assert "--max-time" in err


def test_factors_that_cannot_fit_get_one_line(run, monkeypatch):
    monkeypatch.setattr(machine, "free_memory", lambda: 10 << 20)
    scipy.sparse.save_npz("large.npz", gallery.convection_diffusion(26, 3))
    status, _, err = run("solve large.npz --no-adapt")
    assert (status, err.count("\n")) == (2, 1)
    assert "factorising M and N needs about" in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--M-solve amg", "multigrid (amg) for the whole matrix"),
        ("--split 128 --M-solve amg --N-solve schur", "multigrid (amg) for M, diagonal schur"),
        ("--split 128 --no-adapt", "exact blocks"),
    ],
)
def test_the_choice_of_block_solves(run, flags, words):
    status, out, _ = run(f"solve C.mtx --json --rtol 1e-10 {flags}")
    assert status == 0 and words in json.loads(out)["strategy"] and json.loads(out)["error"] < 1e-7


def test_a_singular_block_needs_adapting(run):
    scipy.io.mmwrite("K.mtx", np.array([[1.0, 1, 1], [1, 1, 0], [1, 0, 0]]))
    assert run("solve K.mtx --split 2")[0] == 0
    status, _, err = run("solve K.mtx --split 2 --no-adapt")
    assert status == 2 and "M is singular" in err


@pytest.mark.parametrize(
    ("flags", "words", "sizes"),
    [
        ("--fields 128,128 --no-adapt", "exact blocks", [128, 128]),
        ("--fields 128,128 --M-solve amg", "multigrid (amg) for M", [128, 128]),
        ("--fields 100,100,56 --solves amg,auto,lu", "for field 1], lu for field 2", [200, 56]),
        ("--fields labels.txt --no-adapt", "exact blocks", [171, 85]),
    ],
)
def test_fields(run, flags, words, sizes):
    np.savetxt("labels.txt", 1 + np.arange(256) % 3, "%d")
    np.savetxt("d.txt", C @ np.arange(256))
    status, out, _ = run(f"solve C.mtx --rhs d.txt --json --rtol 1e-11 -o z.txt {flags}")
    assert status == 0 and words in json.loads(out)["strategy"]
    assert (json.loads(out)["block_sizes"], json.loads(out)["split"]) == (sizes, "given")
    assert_allclose(np.loadtxt("z.txt"), np.arange(256), atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fields 100,100", "add up to 200"),
        ("--fields 128,128 --split 128", "in place of --split"),
        ("--fields absent.txt", "absent.txt"),
        ("--fields b.npy -o b.npy", "b.npy"),
        ("--solves lu,lu", "--solves goes with --fields"),
        ("--fields 128,128 --solves lu", "must have 2 entries"),
        ("--fields 100,100,56 --M-solve amg", "--solves"),
        ("--keep 3", "--keep needs --restart or --max-memory"),
        ("--restart 0", "--restart must be at least 1"),
        ("--N-solve schur", "with --split"),
        ("--precision single --inner-precision double", "--inner-precision double is higher"),
    ],
)
def test_messages_name_the_flags(run, flags, message):
    status, _, err = run(f"solve C.mtx {flags}")
    assert status == 2 and message in err
