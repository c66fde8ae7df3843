"""Time and memory are linear in a file, and what would not fit is refused beforehand."""

import io
import tracemalloc

import pytest
from interruptions import needs_address_limits, under_limit

from gpmr_cy import _machine as machine
from gpmr_cy import read_matrix
from gpmr_cy._watch import OutOfTimeError, Watch


def texts(rows, columns):
    def lines(between, cell="10.5"):
        return [between.join([cell] * columns)] * rows

    pairs = "".join(f" ({j}, 10.5) " for j in range(columns))
    octave = f"# name: A\n# type: complex matrix\n# rows: {rows}\n# columns: {columns}"
    return {
        "one blank": "\n".join(lines(" ")),
        "two blanks": "\n".join(lines("  ")),
        "commas and blanks": "\n".join(lines(",   ")),
        "decimal commas": "\n".join(lines(";", "10,5")),
        "JSON": f"[[{'],['.join(lines(','))}]]",
        "MATLAB": f"A = [{';'.join(lines(','))}];",
        "Octave": "\n".join([octave, *lines(" ", "(1.5,2.5)")]),
        "PETSc": "Mat Object:\n" + "".join(f"row {i}:{pairs}\n" for i in range(rows)),
    }


@pytest.mark.parametrize("name", texts(1, 1))
@pytest.mark.parametrize("shape", [(100, 100), (2000, 6)])
@pytest.mark.parametrize("precision", [None, "quad"])
def test_the_guard_asks_for_the_memory_that_is_used(name, shape, precision, monkeypatch, gmpy2):
    asked, file = [], io.BytesIO(texts(*shape)[name].encode())
    monkeypatch.setattr(machine, "has_room", lambda count: asked.append(count) or True)
    tracemalloc.start()
    try:
        assert read_matrix(file, precision=precision).shape == shape
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert max(asked) / 5 < peak < sum(asked)


@pytest.mark.parametrize("name", texts(1, 1))
def test_wide_rows_hear_the_deadline(name):
    with Watch(deadline=0).active(), pytest.raises(OutOfTimeError):
        read_matrix(io.BytesIO(texts(3, 30_000)[name].encode()))


@pytest.mark.parametrize(
    "text",
    [
        "@x 1\n2 3\n",
        "1,2\n3,(@+@.@x\n",
        "A = [1 2 + @x; 3 4];",
        "A = [1 2; 3 4];\nx@",
        '[[1, "@x"], [2, 3]]',
        "%%MatrixMarket matrix array real general\n1 1\n@x\n",
        "title\n4 1 1 2 0\nRUA 1 1 1 0\n(4I3) (5I1) (1D10.3)\n  1  2\n1\n@X\n",
    ],
)
def test_a_long_cell_is_refused(text):
    """A pattern that backtracks would take hours on it."""
    with pytest.raises(ValueError, match=r"^the stream: .{,200}$"):
        read_matrix(io.BytesIO(text.replace("@", "1" * 300_000).encode()))


@pytest.mark.parametrize(
    "variable", ["x{} = zeros(9000000);\nK = [1];\n", "# name: x{}\n# type: range\n1 9e6 1\n"]
)
def test_a_short_file_cannot_describe_many_large_variables(variable):
    with pytest.raises(ValueError, match=r"line \d+: its variables are too large"):
        read_matrix(io.BytesIO("".join(map(variable.format, range(999))).encode()))


@needs_address_limits
def test_memory_that_runs_out_all_the_same(tmp_path):
    before = (
        "import io\nfrom gpmr_cy import _machine, read_matrix\n"
        "_machine.has_room = lambda _: True\nfile = io.BytesIO((b'10 ' * 1000 + b'\\n') * 2000)"
    )
    done = under_limit(tmp_path, before, 60, "read_matrix(file)")
    assert "FormatError: the stream: it is too large to read" in done.stderr
