"""gRPC's settings for both ends, kept together so that they match. There is no plaintext mode."""

import os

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
    ("grpc.max_reconnect_backoff_ms", 3000),
]


def server_credentials(credentials: Credentials) -> grpc.ServerCredentials:
    return grpc.ssl_server_credentials(
        [(credentials.key, credentials.certificate)], credentials.authority, require_client_auth=True
    )


def open_channel(address: str, credentials: Credentials, *, direct: bool) -> grpc.Channel:
    """A channel to HOST:PORT, through the environment's HTTP proxy unless `direct`."""
    proxy = None if direct else proxy_for(address)
    route: Options = [("grpc.http_proxy", proxy)] if proxy else [("grpc.enable_http_proxy", 0)]
    tls = grpc.ssl_channel_credentials(credentials.authority, credentials.key, credentials.certificate)
    return grpc.secure_channel(address, tls, [*_CHANNEL_OPTIONS, *route])


def proxy_for(address: str) -> str | None:
    """The proxy that the environment names for HOST:PORT. By itself, gRPC ignores upper-case variables."""
    # Slow to import, and a direct channel does without it.
    from urllib.request import proxy_bypass

    names = (case for name in ("grpc_proxy", "https_proxy", "http_proxy") for case in (name, name.upper()))
    proxy = next(filter(None, map(os.environ.get, names)), None)
    if proxy is None or proxy_bypass(address):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"
