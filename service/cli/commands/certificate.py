import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from ..output import JsonOption, print_json, say


def command(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to put them.")] = Path(
        "pki"
    ),
    years: Annotated[int, typer.Option(min=1, max=50, help="How long it is valid.")] = 10,
    as_json: JsonOption = False,
) -> None:
    """Make an OPC UA client certificate.

    Writes pumpwright.der and its key, pumpwright.key, never over existing files. Run it on the
    machine that will run the daemon: the certificate carries that machine's name.
    """
    from ....drivers.field.opcua.certificates import load_certificate, make_certificate, thumbprint
    from ....models.errors import InputError
    from ....models.files.toml import quote

    certificate, key = folder / "pumpwright.der", folder / "pumpwright.key"
    for path in (certificate, key):
        if os.path.lexists(path):
            remedy = "Servers may trust it; move it away first, or name another folder."
            raise InputError(path, "", "it exists already", remedy)
    uri = f"urn:{socket.gethostname()}:pumpwright"
    der, pem = make_certificate(uri, days=365 * years)
    folder.mkdir(parents=True, exist_ok=True)
    with open(os.open(key, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as secret:
        secret.write(pem)
    certificate.write_bytes(der)
    mark = thumbprint(load_certificate(certificate))
    if as_json:
        print_json({"certificate": certificate, "private_key": key, "uri": uri, "thumbprint": mark})
        return
    say(f"Made a certificate for {uri}, with thumbprint {mark}.")
    say(f"Have each server trust {certificate}, and add to each OPC UA device in the site file:\n")
    say(f"certificate = {quote(str(certificate.resolve()))}")
    say(f"private_key = {quote(str(key.resolve()))}")
    say('server_certificate = "the-server.der"  # exported from the server')
