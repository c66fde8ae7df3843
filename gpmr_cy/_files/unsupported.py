"""Forms that are recognised but not read, each with the way to one that is."""

import re

from .contents import Contents, FormatError
from .text import Numbers

_IN_OCTAVE = "in Octave, save it with -text or -v7"
_IN_R = "in R, write it with write.table, or with writeMM of the package Matrix"
_BINARY = {
    rb"Octave-1-[LB]": f"in Octave's binary format, which is not read; {_IN_OCTAVE}",
    rb"\x89HDF\r\n\x1a\n": (
        f"HDF5, which is read only as MATLAB 7.3 writes it; {_IN_OCTAVE}, and elsewhere as .npz "
        "or Matrix Market"
    ),
    # The version, 1, and then the bytes of an index or a value, as 64-bit integers.
    rb"\x01\0{7}[\x04\x08\x10]\0{7}": (
        "in hypre's binary format, which is not read; write it as text, with HYPRE_IJMatrixPrint "
        "or HYPRE_IJVectorPrint"
    ),
    rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]": f"in R's binary format, which is not read; {_IN_R}",
}
PRINTED_BY_R = re.compile(r"^ *\[1\] +[-\dNI]", re.MULTILINE)


def check_bytes(data: bytes) -> None:
    for start, description in _BINARY.items():
        if re.match(start, data):
            raise FormatError(f"it is {description}")


def refuse_printed_vector(text: str, numbers: Numbers) -> Contents:
    line = 1 + text.count("\n", 0, next(PRINTED_BY_R.finditer(text)).start())
    raise FormatError(f"line {line}: a vector as R prints it, rounded, is not read; {_IN_R}")
