"""Where the examples that ship are."""

from importlib.resources import files
from pathlib import Path

EXAMPLES = Path(str(files("pumpwright.service"))) / "examples"
