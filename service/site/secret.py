"""Passwords and tokens, which the site file names but never holds."""

import os
from pathlib import Path

from ...models.errors import InputError
from ...models.files.text import read_text


def read_secret(site_file: Path, key: str, variable: str | None, file: Path | None) -> str | None:
    """The secret named by `<key>_env` or `<key>_file`; None if neither is given."""
    if file is not None:
        secret, place, source = read_text(file, 65_536), f"{key}_file", str(file)
    elif variable is not None:
        # The name is not echoed: people put the secret itself there by mistake.
        secret, place, source = os.environ.get(variable, ""), f"{key}_env", "the variable it names"
    else:
        return None
    secret = secret.strip()
    if not secret:
        raise InputError(site_file, place, f"{source} is empty or not set", "Put the secret there.")
    if not secret.isprintable():
        raise InputError(site_file, place, f"{source} has several lines", "Keep only the secret.")
    return secret
