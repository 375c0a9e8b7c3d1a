"""pumpwright init"""

from pathlib import Path
from typing import Annotated

import typer

from ....models.errors import InputError
from ..output import JsonOption, print_json, say, stdout_guarded

SITE_FILE = Path("site.toml")


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="An EPANET model.")],
    as_json: JsonOption = False,
) -> None:
    """Write a commented site.toml for a model, in this folder.

    It sets reserves and wear limits that suit the model, and never replaces a file.
    """
    taken = InputError(SITE_FILE, "", "it exists already", "Move it, or work in another folder.")
    if SITE_FILE.exists():
        raise taken

    from ...commissioning.first_site import first_site

    with stdout_guarded():
        text, notes = first_site(model, SITE_FILE)
    try:
        with SITE_FILE.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise taken from None
    if as_json:
        print_json({"site": SITE_FILE, "notes": notes})
        return
    say(f"Wrote {SITE_FILE}.")
    for note in notes:
        say(f"  - {note}")
    say("\nNext:")
    say(f"  pumpwright plan {SITE_FILE}       one day's least-cost schedule")
    say(f"  pumpwright simulate {SITE_FILE}   the saving against the model's own controls")
