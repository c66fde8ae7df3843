"""Running the code in a page of the manual."""

import re


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def without_rounding(output):
    """Errors and counts of iterations depend on the machine."""
    return re.sub(r"\de[+-]\d+|\d+ iterations|converged \d+|\[\d+(, \d+)+\]", "#", output)


def run_page(page, capsys):
    """Each block must print what the page shows. Returns the names that they defined."""
    text, namespace = page.read_text(), {}
    for block in blocks(page, "python"):
        if not block.startswith("--8<--"):  # an example, which the MPI tests run
            exec(compile(block, str(page), "exec"), namespace)
        shown = re.search(rf"{re.escape(block)}```\n\n```text\n(.*?)```", text, re.S)
        printed = capsys.readouterr().out
        assert not shown or without_rounding(printed) == without_rounding(shown[1]), printed
    return namespace
