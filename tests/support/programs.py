"""Programs that some tests need and that pip cannot install."""

import os
import shutil

import pytest


def need(program):
    """Its path, from $PUMPWRIGHT_<PROGRAM> or the PATH. Skips the test when there is none."""
    variable = f"PUMPWRIGHT_{program.upper().replace('-', '_')}"
    path = shutil.which(os.environ.get(variable) or program)
    if path is None:
        pytest.skip(f"{program} is not installed (or set {variable})")
    return path
