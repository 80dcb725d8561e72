"""Have atheris watch minewatch's code as it is imported."""

import re
from pathlib import Path

_ROOT = Path(__file__).parents[2]


def instrumented(*packages):
    """Without the modules that hold kernels, since numba cannot compile instrumented code."""
    import atheris

    with_kernels = [
        ".".join(path.relative_to(_ROOT).with_suffix("").parts)
        for path in (_ROOT / "minewatch").rglob("*.py")
        if re.search(r"^@\w*kernel$|^from numba", path.read_text(), re.MULTILINE)
    ]
    return atheris.instrument_imports(include=list(packages), exclude=with_kernels)
