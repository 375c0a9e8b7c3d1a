"""Opening and ending a session."""

import asyncio
import logging
from contextlib import suppress
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto

from ..device import LinkError
from ..sockets import cut, limit_delivery, read_in_small_pieces
from ..spec import OpcUaSpec
from .certificates import distrust, load_identity, thumbprint

# Each failure is reported once, with its device's name; asyncua would repeat it at every try.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)

UNTRUSTED = "the server may not trust our certificate yet"

_KEEP_ALIVE_S = 20.0  # also how long a stall asyncua sits out before it drops the connection
_FAREWELL_S = 0.5
_MODES = {
    "sign": ua.MessageSecurityMode.Sign,
    "sign-and-encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}


async def open_session(spec: OpcUaSpec) -> Client:
    """Without asyncua's own reconnection, under which a write waits for the link to return."""
    keep_alive_s = max(_KEEP_ALIVE_S, spec.timeout_s)
    client = Client(spec.url, timeout=spec.timeout_s, watchdog_intervall=keep_alive_s)
    client.name = client.description = "Pumpwright"
    client.application_uri = client.product_uri = "urn:pumpwright"
    # A session that we could not close holds one of a PLC's few slots for this long.
    client.session_timeout = round(3 * keep_alive_s * 1000)
    if spec.user:
        client.set_user(spec.user)
        client.set_password(spec.password or "")
    try:
        if spec.security != "none":
            await _secure(client, spec)
        await _connect(client)
    except BaseException:
        await close_session(client)
        raise
    if (protocol := client.uaclient.protocol) and protocol.transport:
        limit_delivery(protocol.transport, spec.timeout_s)
        read_in_small_pieces(protocol.transport)
    return client


async def close_session(client: Client, *, abruptly: bool = False) -> None:
    """Free the server's slot if it still listens. `abruptly` lets no unsent request out."""
    protocol = client.uaclient.protocol
    if abruptly and protocol and protocol.transport:
        cut(protocol.transport)
        await asyncio.sleep(0)  # for asyncua to notice
    try:
        # The request has been sent by then, and a stalled server finds it when it wakes.
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                await client.disconnect()
    finally:
        client.disconnect_socket()
        if protocol and protocol.transport:
            protocol.transport.close()


async def _connect(client: Client) -> None:
    try:
        await client.connect()
    except (AssertionError, ConnectionError) as error:
        # A server refuses a secure channel by hanging up, or with a fault that asyncua asserts on.
        if client.security_policy.host_certificate:
            raise LinkError(f"the secure channel was refused; {UNTRUSTED}") from error
        raise


async def _secure(client: Client, spec: OpcUaSpec) -> None:
    """asyncua accepts any server, so look at its certificate before anything is said to it."""
    trusted = spec.server_certificate or spec.trusted_folder
    if not (spec.certificate and spec.private_key and trusted):
        raise LinkError("a secured connection needs our certificate, its key and the server's")
    ours, key, client.application_uri = load_identity(spec.certificate, spec.private_key)
    policy = getattr(security_policies, f"SecurityPolicy{spec.policy}")
    mode = _MODES[spec.security]
    endpoints = await client.connect_and_get_server_endpoints()
    matching = [e for e in endpoints if (e.SecurityMode, e.SecurityPolicyUri) == (mode, policy.URI)]
    if not matching:
        offers = {
            f"{e.SecurityMode.name.rstrip('_')} {(e.SecurityPolicyUri or '').rpartition('#')[2]}"
            for e in endpoints
        }
        raise LinkError(
            f"the server does not offer {spec.security} with {spec.policy},"
            f" only: {', '.join(sorted(offers))}"
        )
    theirs = uacrypto.x509_from_der(matching[0].ServerCertificate)
    if theirs is None:
        raise LinkError("the server shows no certificate")
    if why := distrust(theirs, urlsplit(spec.url).hostname or "", trusted):
        raise LinkError(f"the server's certificate (thumbprint {thumbprint(theirs)}) {why}")
    # The handshake now proves that the server holds this certificate's key.
    client.security_policy = policy(theirs, ours, key, mode)
    client.uaclient.set_security(client.security_policy)
