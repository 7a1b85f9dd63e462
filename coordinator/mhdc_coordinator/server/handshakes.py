"""Trying an organisation's CA in gRPC's own TLS, where a site would learn no more than "Socket closed"."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import grpc
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from mhdc_core.errors import InputError
from mhdc_net.certificates import Authority, new_key
from mhdc_net.channels import server_credentials
from mhdc_net.protocol import one_line

_USES = {"serverAuth": ExtendedKeyUsageOID.SERVER_AUTH, "clientAuth": ExtendedKeyUsageOID.CLIENT_AUTH}
_OR_OWN = "or set up without --ca-cert, so that mhdc makes its own"
_LIFETIME = timedelta(hours=1)
_SECONDS = 20


def check_handshakes(authority: Authority, hosts: Sequence[str]) -> None:
    """Raise unless a site that `authority` certifies could call the coordinator at each of `hosts`."""
    if authority.is_made_by_mhdc:
        return
    limits = []
    for certificate in authority.chain:
        name = certificate.subject.rfc4514_string()
        for value in (extension.value for extension in certificate.extensions):
            if isinstance(value, x509.ExtendedKeyUsage):
                _check_uses(name, value)
            elif isinstance(value, x509.NameConstraints):
                limits += _describe_constraints(name, value)
    for host in hosts:
        if cause := _handshake_failure(authority, host):
            way_out = (
                "Give --address and --name within those name constraints" if limits else "Use another CA"
            )
            raise InputError(
                f"TLS rejects the certificates that this CA would issue for {host} and its sites ({cause}). "
                f"{''.join(limits)}{way_out}, {_OR_OWN}."
            )


def _check_uses(name: str, allowed: x509.ExtendedKeyUsage) -> None:
    if lacking := [use for use, identifier in _USES.items() if identifier not in allowed]:
        raise InputError(
            f"The extended key usage of {name} lacks {' and '.join(lacking)}. The coordinator needs "
            f"serverAuth, and its sites clientAuth. Ask for a CA with both, {_OR_OWN}."
        )


def _describe_constraints(name: str, constraints: x509.NameConstraints) -> list[str]:
    def text(each: x509.GeneralName) -> str:
        return each.value.rfc4514_string() if isinstance(each, x509.DirectoryName) else str(each.value)

    lists = {"permits only": constraints.permitted_subtrees, "excludes": constraints.excluded_subtrees}
    return [f"{name} {verb} {', '.join(map(text, names))}. " for verb, names in lists.items() if names]


def _handshake_failure(authority: Authority, host: str) -> str | None:
    """Both ends are in this process, on loopback. `host` is only the name that the certificate must bear."""
    key = new_key()
    own = authority.credentials(authority.certify_coordinator([host], key.public_key(), _LIFETIME), key)
    site = authority.credentials(authority.certify_site("trial", key.public_key(), _LIFETIME), key)
    tls = grpc.ssl_channel_credentials(site.authority, site.key, site.certificate)
    options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", host)]
    with ThreadPoolExecutor(1) as threads:
        server = grpc.server(threads)
        port = server.add_secure_port("127.0.0.1:0", server_credentials(lambda: own, mutual=True))
        server.start()
        try:
            with grpc.secure_channel(f"127.0.0.1:{port}", tls, options) as channel:
                method: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary("/mhdc.Trial/None")
                call = method.future(b"", timeout=_SECONDS)
                code, details = call.code(), str(call.details())
        finally:
            server.stop(grace=None).wait()
    # The server has no calls, and can say so only once the handshake is done.
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return None
    return one_line(details.rpartition("CERTIFICATE_VERIFY_FAILED: ")[2].removesuffix(": OK"), 300)
