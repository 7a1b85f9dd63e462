"""Who the coordinator serves."""

import hashlib
import socket
import time
from datetime import timedelta

import grpc
import pytest

from mhdc_coordinator.handlers import Handlers
from mhdc_coordinator.server import serve
from mhdc_core.errors import FederationError
from mhdc_net.certificates import Authority
from mhdc_net.protocol import PROTOCOL, PROTOCOL_HEADER
from mhdc_net.stubs import coordinator_pb2 as calls
from mhdc_net.stubs.coordinator_pb2_grpc import CoordinatorStub
from mhdc_net.transport import open_channel
from mhdc_site import link
from tests.federation.loopback import DAY

DIRECT = [("grpc.enable_http_proxy", 0)]
REFUSED = {grpc.StatusCode.UNAVAILABLE}


@pytest.fixture
def task(loopback):
    loopback.queue.open_run("run")
    return loopback.queue.submit("run", {"A": b"for A alone"})["A"]


def dial(loopback, credentials):
    return loopback.enter_context(open_channel(loopback.address, credentials, direct=True))


def statuses(channel, task, only=None):
    """The status of every call in the service, each made about `task`."""
    chunk = calls.Chunk(total=1, data=b"x")
    requests = {
        "NextTask": calls.NextTaskRequest(),
        "ReadTask": calls.ReadTaskRequest(task_id=task),
        "PostReply": calls.PostReplyRequest(task_id=task, chunk=chunk, digest=hashlib.sha256(b"x").digest()),
        "Heartbeat": calls.HeartbeatRequest(),
    }
    found = set()
    for name in only or calls.DESCRIPTOR.services_by_name["Coordinator"].methods_by_name:
        method = getattr(CoordinatorStub(channel), name)
        found.add(
            method.future(requests[name], metadata=[(PROTOCOL_HEADER, str(PROTOCOL))], timeout=10).code()
        )
    return found


def test_an_admitted_site_is_served(loopback, task):
    assert statuses(dial(loopback, loopback.admit("A")), task) == {grpc.StatusCode.OK}
    assert loopback.queue.state("A", task) == "answered"


def test_plaintext_gets_nothing(loopback, task):
    with grpc.insecure_channel(loopback.address, DIRECT) as channel:
        assert statuses(channel, task) == REFUSED


def test_no_certificate_gets_nothing(loopback, task):
    tls = grpc.ssl_channel_credentials(loopback.credentials.authority)
    with grpc.secure_channel(loopback.address, tls, DIRECT) as channel:
        assert statuses(channel, task) == REFUSED


def test_another_authoritys_certificate_gets_nothing_even_if_listed(loopback, task):
    assert statuses(dial(loopback, loopback.admit("A", Authority.create(DAY))), task) == REFUSED


def test_an_agent_does_not_trust_another_authoritys_coordinator(loopback, task):
    ours = loopback.admit("A")
    other = Authority.create(DAY)
    trusting_another = type(ours)(
        other.credentials(other.certificate, other.key).authority, ours.certificate, ours.key
    )
    assert statuses(dial(loopback, trusting_another), task) == REFUSED


def test_the_roster_is_checked_on_an_open_connection(loopback, task):
    channel = dial(loopback, loopback.admit("A"))
    assert statuses(channel, task, ["ReadTask"]) == {grpc.StatusCode.OK}
    loopback.database.query("DELETE FROM certificates")
    assert statuses(channel, task) == {grpc.StatusCode.UNAUTHENTICATED}


def test_a_connection_does_not_outlive_its_certificate(loopback, task):
    channel = dial(loopback, loopback.admit("A", lifetime=timedelta(seconds=3)))
    assert statuses(channel, task, ["ReadTask"]) == {grpc.StatusCode.OK}
    time.sleep(3)
    assert statuses(channel, task) == {grpc.StatusCode.UNAUTHENTICATED}


def test_one_site_cannot_read_or_answer_anothers_task(loopback, task):
    channel = dial(loopback, loopback.admit("B"))
    assert statuses(channel, task, ["ReadTask", "PostReply"]) == {grpc.StatusCode.NOT_FOUND}
    assert loopback.queue.state("A", task) == "open"
    loopback.queue.submit("run", {"B": b"for B"})
    assert loopback.link("B").next_task([]).payload == b"for B"


@pytest.mark.parametrize(("version", "behind"), [(PROTOCOL - 1, "A"), (PROTOCOL + 1, "the coordinator")])
def test_a_protocol_mismatch_names_both_versions_and_who_must_upgrade(loopback, monkeypatch, version, behind):
    monkeypatch.setattr(link, "_HEADERS", ((PROTOCOL_HEADER, str(version)),))
    with pytest.raises(
        FederationError, match=f"protocol {version} .* protocol {PROTOCOL}. Upgrade mhdc at {behind}"
    ):
        loopback.link("A").next_task([])


def test_two_coordinators_cannot_share_a_port(loopback):
    with (
        pytest.raises(FederationError, match="port is in use"),
        serve(Handlers(loopback.database), loopback.address, loopback.credentials),
    ):
        pass


def test_a_proxy_is_used_unless_the_link_is_direct(loopback, task, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        proxy.settimeout(10)
        for name in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        assert loopback.link("A").read_task(task) == b"for A alone"
        with open_channel(loopback.address, loopback.admit("A"), direct=False) as channel:
            call = CoordinatorStub(channel).Heartbeat.future(calls.HeartbeatRequest())
            with proxy.accept()[0] as connection:
                assert connection.recv(100).startswith(f"CONNECT {loopback.address} ".encode())
            call.cancel()
