"""The library's messages, with the command's flags in place of Python's arguments."""

import re

_PHRASES = {
    "with x0 and y0": "with -o and --x0",
    "give BlockOperator an inexact": "give an inexact",
    "'amg' or an incomplete factorisation; partition(C, strategy='plain') finds the blocks of a "
    "matrix without factorising them": "amg",
    "raise the precision": "raise --precision",
    "or the precision": "or --precision",
    "raise restart": "raise --restart",
    "needs restart": "needs --restart",
    "say which unknowns are the first field": "give the size of the first field with --split",
    "give size, or ": "give ",
}
_FLAGS = "max_memory|max_time|maxiter|inner_precision|scalar_type|rtol|atol|[MN]_solve"
_ALSO_WORDS = "restart|keep|threads|backend|precision|layout|labels|decimal"
_EDGE = r"(?<![\w./\\-])"  # so that paths and flags are left alone
_NAMED = re.compile(
    rf"{_EDGE}({_FLAGS}|{_ALSO_WORDS})=(?:'([^']*)'|([\w.]*\w))"
    rf"|{_EDGE}({_FLAGS})(?![\w/\\-]|\.\w)"
    rf"|^({_ALSO_WORDS})(?= (?:must|needs) )"
)


def with_flags(message: str) -> str:
    for phrase, instead in _PHRASES.items():
        message = message.replace(phrase, instead)
    # A flag can name only a built-in solve, and none of those copes with a singular block.
    message = re.sub(
        r"[Gg]ive [MN]_solve, a solve with a nonsingular approximation of \w+, or split the system "
        r"differently",
        "Leave out --no-adapt and any choice of solve, or split the system differently",
        message,
    ).replace(", or give M_solve and N_solve with regular approximations", "")
    return _NAMED.sub(_flag, message)


def _flag(found: re.Match[str]) -> str:
    flag = f"--{(found[1] or found[4] or found[5]).replace('_', '-')}"
    return f"{flag} {found[2] or found[3]}" if found[1] else flag
