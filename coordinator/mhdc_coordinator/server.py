"""The gRPC listener, which hands each call to `Handlers`."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import grpc

from mhdc_coordinator.handlers import Caller, Handlers, NotAdmittedError, ProtocolError, UnknownTaskError
from mhdc_core.errors import FederationError
from mhdc_net.certificates import Credentials
from mhdc_net.protocol import PROTOCOL_HEADER
from mhdc_net.stubs.coordinator_pb2_grpc import add_CoordinatorServicer_to_server
from mhdc_net.transport import SERVER_OPTIONS, server_credentials

_log = logging.getLogger(__name__)

# A waiting agent holds one sleeping thread, and threads are made only as they are needed.
_MOST_CALLS = 2048
_STATUS = {
    NotAdmittedError: grpc.StatusCode.UNAUTHENTICATED,
    ProtocolError: grpc.StatusCode.FAILED_PRECONDITION,
    UnknownTaskError: grpc.StatusCode.NOT_FOUND,
}


class _Servicer:
    def __init__(self, handlers: Handlers) -> None:
        self._handlers = handlers
        self.NextTask = self._guarded(handlers.next_task)
        self.ReadTask = self._guarded(handlers.read_task)
        self.PostReply = self._guarded(handlers.post_reply)
        self.Heartbeat = self._guarded(handlers.heartbeat)

    def _guarded(
        self, handler: Callable[[Caller, Any], object]
    ) -> Callable[[Any, grpc.ServicerContext], object]:
        def method(request: Any, context: grpc.ServicerContext) -> object:
            # gRPC's type stubs say bytes, but each property is a list of them.
            properties: Any = context.auth_context()
            certificate = next(iter(properties.get("x509_pem_cert", ())), None)
            protocol = next(
                (str(v) for key, v in context.invocation_metadata() if key == PROTOCOL_HEADER), None
            )

            def on_end(callback: Callable[[], None]) -> None:
                if not context.add_callback(callback):
                    callback()

            try:
                response = handler(Caller(self._handlers.identify(certificate, protocol), on_end), request)
                # Again, since a site may lose its place while its poll waits.
                self._handlers.identify(certificate, protocol)
            except (NotAdmittedError, ProtocolError, UnknownTaskError) as error:
                context.abort(_STATUS[type(error)], str(error))
            except FederationError as error:
                # The coordinator's own trouble, such as a full disk. The agent will try again.
                _log.error("%s", error)
                context.abort(grpc.StatusCode.UNAVAILABLE, "The coordinator cannot use its state.")
            return response

        return method


@contextmanager
def serve(handlers: Handlers, address: str, credentials: Credentials) -> Iterator[int]:
    """Serve agents at HOST:PORT for the length of the block. Yields the port, which is a free one for 0."""
    credentials.check("The coordinator")
    with ThreadPoolExecutor(_MOST_CALLS, thread_name_prefix="mhdc-call") as threads:
        server = grpc.server(threads, options=SERVER_OPTIONS, maximum_concurrent_rpcs=_MOST_CALLS)
        add_CoordinatorServicer_to_server(_Servicer(handlers), server)  # type: ignore[no-untyped-call]
        try:
            port = server.add_secure_port(address, server_credentials(credentials))
        except RuntimeError:
            raise FederationError(
                f"The coordinator cannot listen at {address}: the port is in use, or the address is not this "
                "computer's. Stop what is using it, or choose another."
            ) from None
        server.start()
        try:
            yield port
        finally:
            server.stop(grace=None).wait()
