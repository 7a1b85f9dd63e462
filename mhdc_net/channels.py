"""gRPC's settings for both ends, kept together so that they match. There is no plaintext mode."""

import os
from collections.abc import Callable

import grpc

from mhdc_net.certificates import Credentials

Options = list[tuple[str, int | str]]

# Well inside the four minutes after which some gateways drop an idle link.
_PING_MS = 60_000
_KEEPALIVE: Options = [
    ("grpc.keepalive_time_ms", _PING_MS),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
]

SERVER_OPTIONS: Options = [
    *_KEEPALIVE,
    # A server hangs up on clients that ping more often than this.
    ("grpc.http2.min_ping_interval_without_data_ms", _PING_MS // 2),
    # Otherwise a second coordinator would share the port in silence.
    ("grpc.so_reuseport", 0),
]

_CHANNEL_OPTIONS: Options = [
    *_KEEPALIVE,
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1500),
    # Otherwise a new channel could take over an old connection, or its wait to try again.
    ("grpc.use_local_subchannel_pool", 1),
]


def server_credentials(current: Callable[[], Credentials], *, mutual: bool) -> grpc.ServerCredentials:
    """`current` is asked at each handshake, so a renewed certificate needs no restart."""
    served = current()

    def configuration() -> grpc.ServerCertificateConfiguration:
        return grpc.ssl_server_certificate_configuration(
            [(served.key, served.certificate)], served.authority if mutual else None
        )

    def fetch() -> grpc.ServerCertificateConfiguration | None:
        nonlocal served
        before, served = served, current()
        return None if served is before else configuration()

    return grpc.dynamic_ssl_server_credentials(
        configuration(),
        fetch,  # type: ignore[arg-type]
        require_client_authentication=mutual,
    )


def open_channel(address: str, credentials: Credentials, *, direct: bool) -> grpc.Channel:
    """A channel to HOST:PORT, through the environment's HTTP proxy unless `direct`.

    A site that has yet to enrol leaves its key and its certificate empty.
    """
    proxy = None if direct else proxy_for(address)
    route: Options = [("grpc.http_proxy", proxy)] if proxy else [("grpc.enable_http_proxy", 0)]
    tls = grpc.ssl_channel_credentials(
        credentials.authority, credentials.key or None, credentials.certificate or None
    )
    return grpc.secure_channel(f"dns:///{address}", tls, [*_CHANNEL_OPTIONS, *route])


def proxy_for(address: str) -> str | None:
    """The proxy that the environment names for HOST:PORT, if gRPC can use it."""
    _, scheme, rest = _named_proxy(address) or ("", "", "")
    return f"http://{rest}" if scheme == "http" else None


def unusable_proxy(address: str) -> str | None:
    """What to say if the environment names a proxy for HOST:PORT that gRPC cannot use."""
    variable, scheme, _ = _named_proxy(address) or ("", "http", "")
    if scheme == "http":
        return None
    return (
        f"{variable} names a proxy by {scheme}://, and gRPC takes only http://, so {address} is dialled "
        "directly. Set GRPC_PROXY=http://HOST:PORT, or list the host in NO_PROXY if it needs no proxy."
    )


def _named_proxy(address: str) -> tuple[str, str, str] | None:
    """The variable, its scheme, and the rest. By itself, gRPC ignores upper-case variables."""
    # Slow to import, and a direct channel does without it.
    from urllib.request import proxy_bypass

    names = (case for name in ("grpc_proxy", "https_proxy", "http_proxy") for case in (name, name.upper()))
    variable = next(filter(os.environ.get, names), None)
    if variable is None or proxy_bypass(address):
        return None
    scheme, has_scheme, rest = os.environ[variable].strip().partition("://")
    return (variable, scheme.lower(), rest) if has_scheme else (variable, "http", scheme)
