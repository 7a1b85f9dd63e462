"""Who the coordinator serves."""

import hashlib
import socket
import time
from datetime import timedelta

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from mhdc_coordinator.server import leases
from mhdc_coordinator.server.listeners import serve
from mhdc_core.errors import FederationError
from mhdc_net.certificates import Authority
from mhdc_net.channels import open_channel
from mhdc_net.protocol import AGENT_HEADER, PROTOCOL, PROTOCOL_HEADER
from mhdc_net.stubs import coordinator_pb2 as wire
from mhdc_net.stubs.coordinator_pb2_grpc import CoordinatorStub
from mhdc_site.client import calls
from mhdc_site.client.agent import run_agent
from tests.coordinator.loopback import DAY, add, eventually, totals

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
    chunk = wire.Chunk(total=1, data=b"x")
    requests = {
        "NextTask": wire.NextTaskRequest(),
        "ReadTask": wire.ReadTaskRequest(task_id=task),
        "PostReply": wire.PostReplyRequest(task_id=task, chunk=chunk, digest=hashlib.sha256(b"x").digest()),
        "Defer": wire.DeferRequest(task_id=task, reason="busy"),
    }
    found = set()
    for name in only or wire.DESCRIPTOR.services_by_name["Coordinator"].methods_by_name:
        method = getattr(CoordinatorStub(channel), name)
        found.add(
            method.future(
                requests.get(name, wire.Empty()), metadata=[(PROTOCOL_HEADER, str(PROTOCOL))], timeout=10
            ).code()
        )
    return found


def test_an_admitted_site_is_served(loopback, task):
    loopback.start_server(attend_seconds=0.01)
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


def test_revocation_bites_on_an_open_connection(loopback, task):
    channel = dial(loopback, loopback.admit("A"))
    assert statuses(channel, task, ["ReadTask"]) == {grpc.StatusCode.OK}
    loopback.roster.remove("A", "revoked")
    assert statuses(channel, task) == {grpc.StatusCode.UNAUTHENTICATED}


def test_a_connection_does_not_outlive_its_certificate(loopback, task):
    channel = dial(loopback, loopback.admit("A", lifetime=timedelta(seconds=2)))
    assert statuses(channel, task, ["ReadTask"]) == {grpc.StatusCode.OK}
    time.sleep(2)
    assert statuses(channel, task) == {grpc.StatusCode.UNAUTHENTICATED}


def test_an_expired_certificate_gets_nothing(loopback, task):
    assert statuses(dial(loopback, loopback.admit("A", lifetime=-timedelta(minutes=1))), task) == REFUSED


def test_a_waiting_poll_is_ended_by_revocation_and_gets_no_task(loopback):
    connection = loopback.connection("A")
    poll = loopback.background.submit(connection.next_task, [])
    eventually(lambda: loopback.database._waiters)
    loopback.roster.remove("A", "revoked")
    loopback.queue.open_run("run")
    loopback.queue.submit("run", {"A": b"too late"})
    with pytest.raises(FederationError, match="revoked"):
        poll.result(10)


def test_health_is_served_to_admitted_sites_alone(loopback):
    check = HealthStub(dial(loopback, loopback.admit("A"))).Check
    assert check(HealthCheckRequest(), timeout=10).status == HealthCheckResponse.SERVING
    loopback.roster.remove("A", "revoked")
    assert check.future(HealthCheckRequest(), timeout=10).code() is grpc.StatusCode.UNAUTHENTICATED


def test_a_second_live_agent_is_turned_away_and_the_first_carries_on(loopback, caplog):
    loopback.agent("A")
    eventually(lambda: loopback.roster.members()["A"].connected)
    with pytest.raises(FederationError, match="Another agent is already running as A"):
        run_agent(loopback.connection("A"), loopback.worker("A"))
    assert "Another agent" in caplog.text
    assert "second agent" in loopback.roster.members()["A"].trouble
    with loopback.network("A") as network:
        assert totals(network.ask({"A": [add(1)]})) == {"A": [1]}


def test_an_agent_that_vanished_with_its_connection_open_loses_its_seat(loopback, task, monkeypatch):
    monkeypatch.setattr(leases, "_CHALLENGE_SECONDS", 0.2)
    headers = [*calls.headers(), (AGENT_HEADER, "gone")]
    call = CoordinatorStub(dial(loopback, loopback.admit("A"))).Attend.future(wire.Empty(), metadata=headers)
    eventually(lambda: loopback.roster.members()["A"].connected)
    assert loopback.connection("A").next_task([]).task_id == task
    assert call.code() is grpc.StatusCode.OK


def test_one_site_cannot_read_or_answer_anothers_task(loopback, task):
    channel = dial(loopback, loopback.admit("B"))
    assert statuses(channel, task, ["ReadTask", "PostReply", "Defer"]) == {grpc.StatusCode.NOT_FOUND}
    assert loopback.queue.state("A", task) == "open"
    loopback.queue.submit("run", {"B": b"for B"})
    assert loopback.connection("B").next_task([]).payload == b"for B"


@pytest.mark.parametrize(("version", "behind"), [(PROTOCOL - 1, "A"), (PROTOCOL + 1, "the coordinator")])
def test_a_protocol_mismatch_names_both_versions_and_who_must_upgrade(loopback, monkeypatch, version, behind):
    monkeypatch.setattr(calls, "PROTOCOL", version)
    with pytest.raises(
        FederationError, match=f"protocol {version} .* protocol {PROTOCOL}. Upgrade mhdc at {behind}"
    ):
        loopback.connection("A").next_task([])
    assert f"Upgrade mhdc at {behind}" in loopback.roster.members()["A"].trouble


def test_two_coordinators_cannot_share_a_port(loopback):
    with (
        pytest.raises(FederationError, match="port is in use"),
        serve(loopback.handlers(), loopback.address),
    ):
        pass


def test_a_proxy_is_used_unless_the_link_is_direct(loopback, task, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        proxy.settimeout(10)
        for name in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        assert loopback.connection("A").read_task(task) == b"for A alone"
        with open_channel(loopback.address, loopback.admit("A"), direct=False) as channel:
            call = CoordinatorStub(channel).Greet.future(wire.Empty())
            with proxy.accept()[0] as connection:
                assert connection.recv(100).startswith(f"CONNECT {loopback.address} ".encode())
            call.cancel()
