"""The gRPC listeners, which hand each call to `Handlers` or to the `CertificateIssuer`."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc  # type: ignore[import-untyped]

from mhdc_coordinator import errors
from mhdc_coordinator.server.handlers import Caller, Handlers
from mhdc_coordinator.state.enrolment import CertificateIssuer
from mhdc_core.errors import FederationError
from mhdc_net.channels import SERVER_OPTIONS, server_credentials
from mhdc_net.protocol import AGENT_HEADER, PROTOCOL_HEADER, REMOVED_TRAILER
from mhdc_net.stubs import coordinator_pb2_grpc as services

_log = logging.getLogger(__name__)

# A waiting agent holds two sleeping threads, and threads are made only as they are needed.
_MOST_CALLS = 4096
# Anyone can reach the enrolment port, so it gets little.
_MOST_ENROLMENTS, _ENROLMENT_BYTES = 64, 1 << 14
_Method = Callable[[Any, grpc.ServicerContext], object]
_STATUS = {
    errors.NotAdmittedError: grpc.StatusCode.UNAUTHENTICATED,
    errors.RemovedError: grpc.StatusCode.UNAUTHENTICATED,
    errors.ProtocolError: grpc.StatusCode.FAILED_PRECONDITION,
    errors.UnknownTaskError: grpc.StatusCode.NOT_FOUND,
    errors.LeaseHeldError: grpc.StatusCode.ALREADY_EXISTS,
}


@contextmanager
def _errors_as_status(context: grpc.ServicerContext) -> Iterator[None]:
    try:
        yield
    except FederationError as error:
        if type(error) in _STATUS:
            _log.warning("Turned away a call from %s, which was told: %s", context.peer(), error)
            if isinstance(error, errors.RemovedError):
                context.set_trailing_metadata(((REMOVED_TRAILER, "1"),))
            context.abort(_STATUS[type(error)], str(error))
        # The coordinator's own trouble, such as a full disk. The agent will try again.
        _log.error("%s", error)
        context.abort(grpc.StatusCode.UNAVAILABLE, "The coordinator cannot use its state.")


def _header(context: grpc.ServicerContext, name: str) -> str | None:
    return next((str(value) for key, value in context.invocation_metadata() if key == name), None)


def _certificate(context: grpc.ServicerContext) -> Any:
    # gRPC's type stubs say bytes, but each property is a list of them.
    properties: Any = context.auth_context()
    return next(iter(properties.get("x509_pem_cert", ())), None)


def _guarded(
    handlers: Handlers, handler: Callable[[Caller, Any], object], *, needs_lease: bool = True
) -> _Method:
    """The gRPC method for a handler. It first checks the caller's certificate, protocol and lease."""

    def method(request: Any, context: grpc.ServicerContext) -> object:
        def on_end(callback: Callable[[], None]) -> None:
            if not context.add_callback(callback):
                callback()

        with _errors_as_status(context):
            certificate, agent = _certificate(context), _header(context, AGENT_HEADER) or ""
            site = handlers.identify(certificate)
            handlers.check_protocol(site, _header(context, PROTOCOL_HEADER))
            if needs_lease:
                handlers.leases.claim(site, agent)
            return handler(Caller(site, on_end, agent, certificate), request)

    return method


class _Health:
    """The standard health service, for those whom `admit` lets through."""

    def __init__(self, service: str, admit: Callable[[bytes | None], object]) -> None:
        self._admit = admit
        self._standard = health.HealthServicer(experimental_non_blocking=False)
        for name in ("", service):
            self._standard.set(name, health_pb2.HealthCheckResponse.SERVING)

    def __getattr__(self, name: str) -> _Method:
        """Which calls the service has depends on gRPC's version."""
        standard = getattr(self._standard, name)

        def method(request: Any, context: grpc.ServicerContext) -> object:
            with _errors_as_status(context):
                self._admit(_certificate(context))
            return standard(request, context)

        return method


@contextmanager
def serve(handlers: Handlers, address: str) -> Iterator[int]:
    """Serve agents at HOST:PORT for the length of the block. Yields the port, which is a free one for 0."""
    methods = SimpleNamespace(
        NextTask=_guarded(handlers, handlers.next_task),
        ReadTask=_guarded(handlers, handlers.read_task),
        PostReply=_guarded(handlers, handlers.post_reply),
        Defer=_guarded(handlers, handlers.defer),
        Attend=_guarded(handlers, handlers.attend),
        Renew=_guarded(handlers, handlers.renew),
        Greet=_guarded(handlers, handlers.greet, needs_lease=False),
        Leave=_guarded(handlers, handlers.leave, needs_lease=False),
    )
    with _server(_MOST_CALLS, []) as server:
        services.add_CoordinatorServicer_to_server(methods, server)  # type: ignore[no-untyped-call]
        health_pb2_grpc.add_HealthServicer_to_server(_Health("mhdc.Coordinator", handlers.identify), server)
        yield _start(server, address, server_credentials(handlers.issuer.own_credentials, mutual=True))


@contextmanager
def serve_enrolment(issuer: CertificateIssuer, address: str) -> Iterator[int]:
    """Likewise for sites that bring a token and have no certificate yet."""

    def join(request: Any, context: grpc.ServicerContext) -> object:
        with _errors_as_status(context):
            errors.check_protocol("the joining site", _header(context, PROTOCOL_HEADER))
            return issuer.join(request)

    with _server(_MOST_ENROLMENTS, [("grpc.max_receive_message_length", _ENROLMENT_BYTES)]) as server:
        services.add_EnrolmentServicer_to_server(SimpleNamespace(Join=join), server)  # type: ignore[no-untyped-call]
        health_pb2_grpc.add_HealthServicer_to_server(_Health("mhdc.Enrolment", lambda _: None), server)
        yield _start(server, address, server_credentials(issuer.own_credentials, mutual=False))


@contextmanager
def _server(calls: int, options: list[tuple[str, int]]) -> Iterator[grpc.Server]:
    with ThreadPoolExecutor(calls, thread_name_prefix="mhdc-call") as threads:
        server = grpc.server(threads, options=[*SERVER_OPTIONS, *options], maximum_concurrent_rpcs=calls)
        try:
            yield server
        finally:
            server.stop(grace=None).wait()


def _start(server: grpc.Server, address: str, credentials: grpc.ServerCredentials) -> int:
    try:
        port = server.add_secure_port(address, credentials)
    except RuntimeError:
        raise errors.CoordinatorError(
            f"The coordinator cannot listen at {address}: the port is in use, or the address is not this "
            "computer's. Stop what is using it, or choose another in coordinator.toml."
        ) from None
    server.start()
    return port
