"""Tokens, certificates and the state folders, through the commands."""

import socket
import time
import types
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from mhdc_coordinator.server.handlers import Handlers
from mhdc_coordinator.state.settings import Settings
from mhdc_net import certificates
from mhdc_net.certificates import Credentials, certificates_pem, key_pem, new_key
from mhdc_net.channels import open_channel
from mhdc_net.stubs.coordinator_pb2 import Empty
from mhdc_net.stubs.coordinator_pb2_grpc import CoordinatorStub
from mhdc_site import service
from mhdc_site.client import calls, membership
from mhdc_site.state import load_settings
from tests.coordinator.deployment import Proxy
from tests.coordinator.loopback import eventually
from tests.mhdc.cli.studies import edit


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refused(outcome, status, *phrases):
    assert outcome.status == status, outcome
    assert all(phrase in outcome.err for phrase in phrases), outcome.err


def test_a_token_works_once_and_is_kept_nowhere(net, caplog):
    token = net.init().serve().invite("Hill")
    assert token.isascii() and len(token.split()) == 1 and len(token) < 800
    wrapped = "\n".join(token[start : start + 72] for start in range(0, len(token), 72))
    assert net.join("Hill", wrapped).status == 0
    assert "knows this site as Hill" in net.site("Hill", "check").out
    refused(net.join("Port", token), 4, "used already", "new one")
    refused(net.coordinator("invite", "Hill"), 2, "enrolled already", "revoke")
    assert token[-40:] not in caplog.text
    for folder in (net.state, net.folder / "Hill"):
        assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.rglob("*")))


def test_a_token_that_is_expired_replaced_revoked_or_cut_off_says_so(net):
    net.init().serve()
    refused(net.join("Hill", net.invite("Hill", "--days", "1e-9")), 4, "expired at")
    first, second = net.invite("Hill"), net.invite("Hill")
    refused(net.join("Hill", first), 4, "revoked or replaced")
    for length in (10, 100, 301, len(second) - 2):
        refused(net.join("Hill", second[:length]), 2, "cut off")
    refused(net.join("Hill", "hill.csv"), 2, "not a token")
    refused(net.join("Hill", "mhdc2_abc"), 2, "Upgrade")
    assert net.coordinator("revoke", "Hill").status == 0
    refused(net.join("Hill", second), 4, "revoked or replaced")
    refused(net.coordinator("revoke", "Hull"), 2, "no site called Hull")
    assert net.join("Hill").status == 0


def test_a_join_that_fails_does_not_spend_the_token(net, monkeypatch):
    token = net.init().invite("Hill")
    refused(net.join("Hill", token, data="absent"), 2, "no file")
    refused(net.join("Hill", token, data="Z\udcfcrich"), 2, "is not UTF-8")
    refused(net.join("Hill", token), 4, "Cannot reach", "coordinator serve")
    net.serve()
    with monkeypatch.context() as patch:
        patch.setattr(membership, "time", types.SimpleNamespace(time=lambda: time.time() + 3 * 3600))
        refused(net.join("Hill", token), 4, "clock is 3.0 hours off")
    with monkeypatch.context() as patch:
        patch.setattr(calls, "PROTOCOL", 0)
        refused(net.join("Hill", token), 4, "protocol 0", "Upgrade mhdc at the joining site")
    assert net.join("Hill", token).status == 0
    # As if the answer had been lost.
    (net.folder / "Hill" / "certificate.pem").unlink()
    assert net.join("Hill", token).status == 0


def test_a_clock_that_is_behind_the_coordinators_certificate_is_named(net, monkeypatch):
    net.init().serve().enrol("Hill")
    net.coordinator_state.close()
    monkeypatch.setattr(certificates, "_BACKDATE", -timedelta(hours=2))
    net.serve()
    refused(net.site("Hill", "check"), 4, "Correct the clock")


def test_another_coordinator_at_the_address_is_not_trusted(net):
    token = net.init().invite("Hill")
    net.state = net.folder / "another"
    net.init().serve()
    refused(net.join("Hill", token), 4, "cannot prove")


def test_init_and_join_never_overwrite(net):
    net.init().serve().enrol("Hill")
    token = net.invite("Port")
    net.coordinator_state.close()
    before = contents(net.folder)
    refused(net.coordinator("init", "--address", "127.0.0.1:7000"), 2, "never overwritten")
    refused(net.join("Hill", token), 2, "never overwritten")
    assert contents(net.folder) == before


@pytest.mark.parametrize("damage", [b"", b"damaged" * 1000])
@pytest.mark.parametrize(
    "name",
    [
        *(f"coordinator/{name}" for name in ("coordinator.sqlite", "coordinator.toml", "authority-key.pem")),
        *(f"Hill/{name}" for name in ("site.toml", "key.pem")),
    ],
)
def test_a_damaged_file_is_reported_and_left_alone(net, name, damage):
    net.init().serve().enrol("Hill").coordinator_state.close()
    (net.folder / name).write_bytes(damage)
    before = contents(net.folder)
    outcome = net.site("Hill", "check") if name.startswith("Hill") else net.coordinator("status")
    assert outcome.status in (2, 4)
    assert name in outcome.err or "key are missing or damaged" in outcome.err
    assert contents(net.folder) == before


def test_damage_deep_in_the_database_is_found(net):
    path = net.init().state / "coordinator.sqlite"
    path.write_bytes(damaged := path.read_bytes()[:-4096] + b"\xff" * 4096)
    refused(net.coordinator("status"), 4, "backup")
    assert path.read_bytes() == damaged


@pytest.mark.parametrize("offset", [0, 1])
def test_a_port_in_use_is_named(net, offset):
    net.init()
    with socket.create_server(("127.0.0.1", net.port + offset)):
        refused(net.coordinator("describe"), 4, f"127.0.0.1:{net.port + offset}", "in use")
    assert net.coordinator("describe").status == 0


@pytest.mark.parametrize(
    "address", ["host", "host:0", "host:65535", "0.0.0.0:7000", "https://host:7000", "::1:7"]
)
def test_an_address_that_no_site_could_dial_is_refused(net, address):
    assert net.coordinator("init", "--address", address).status == 2
    assert not net.state.exists()


def test_what_is_bound_is_apart_from_what_is_dialled():
    public = Settings.choose("stats.example.org:443", None, None, ["192.0.2.1"])
    assert (public.bind, public.hosts) == ("[::]:443", ["stats.example.org", "192.0.2.1"])
    behind = Settings.choose("stats.example.org:443", "127.0.0.1:7000", 8443, [])
    assert (behind.enrolment, behind.enrolment_bind) == ("stats.example.org:8443", "127.0.0.1:7001")
    assert Settings.choose("[::1]:7000", None, None, []).enrolment_bind == "[::1]:7001"


def test_the_enrolment_port_serves_health_and_no_tasks(net):
    root = (net.init().serve().state / "authority.pem").read_bytes()
    with open_channel(f"127.0.0.1:{net.port + 1}", Credentials(root, b"", b""), direct=True) as channel:
        assert (
            HealthStub(channel).Check(HealthCheckRequest(), timeout=10).status == HealthCheckResponse.SERVING
        )
        assert (
            CoordinatorStub(channel).Greet.future(Empty(), timeout=10).code() is grpc.StatusCode.UNIMPLEMENTED
        )


def test_revoking_stops_a_connected_agent_and_it_can_come_back_with_its_policy(net):
    agent = net.init().serve().enrol("Hill").agent("Hill")
    edit(settings := net.folder / "Hill" / "site.toml", "min_count = 10", "min_count = 25")
    net.coordinator("revoke", "Hill")
    assert "revoked" in str(agent.exception(10))
    assert net.site("Hill", "leave").status == 0
    assert net.join("Hill", net.invite('New "Hill"')).status == 0
    assert 'as New "Hill"' in net.site("Hill", "check").out
    assert "min_count = 25" in settings.read_text()


def test_leaving_deletes_the_key_and_ends_the_agent(net, monkeypatch):
    net.init().serve().enrol("Hill")
    monkeypatch.setattr(service, "warm_up", lambda: None)
    agent = net.background.submit(service.serve, load_settings(net.folder / "Hill"), net.callback)
    eventually(lambda: net.json("status")["sites"]["Hill"]["connected"])
    outcome = net.site("Hill", "leave")
    assert outcome.status == 0 and "did not confirm" not in outcome.err
    assert agent.exception(10) is None
    assert not (net.folder / "Hill" / "key.pem").exists()
    assert net.json("status")["sites"]["Hill"]["standing"] == "left"
    refused(
        net.coordinator("run", net.study), 2, "Hill is not in the network: it has left", "not been invited"
    )


def test_a_site_can_leave_without_the_coordinator(net):
    net.init().serve().enrol("Hill").coordinator_state.close()
    refused(net.site("Hill", "leave"), 0, "ask the analyst to revoke Hill")
    refused(net.site("Hill", "check"), 4, "has left")


def test_both_ends_renew_and_outlive_their_first_certificates(net, monkeypatch):
    monkeypatch.setattr(Handlers.__init__, "__defaults__", (0.1,))
    edit(net.init().state / "coordinator.toml", "certificate_days = 365", f"certificate_days = {3 / 86400}")
    net.serve().enrol("Hill")
    first = Credentials.load(net.folder / "Hill")
    agent = net.agent("Hill")
    eventually(lambda: datetime.now(UTC) > first.expiry + timedelta(seconds=0.5))
    assert net.site("Hill", "check").status == 0
    assert "x1" in net.json("describe")["sites"]["Hill"]["columns"]
    assert not agent.done()


def authority(name, key, issuer=None, ca=True, days=100):
    now, subject = datetime.now(UTC), x509.Name.from_rfc4514_string(f"CN={name}")
    builder = x509.CertificateBuilder(
        issuer[0].subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=9),
        now + timedelta(days=days),
    )
    builder = builder.add_extension(x509.BasicConstraints(ca, None), critical=True)
    builder = builder.add_extension(x509.SubjectKeyIdentifier(name.encode()), critical=False)
    return builder.sign(issuer[1] if issuer else key, hashes.SHA256()), key


def own_ca(net, key, *chain):
    (net.folder / "ca.pem").write_bytes(certificates_pem(*chain))
    (net.folder / "ca.key").write_bytes(key_pem(key))
    files = ("--ca-cert", net.folder / "ca.pem", "--ca-key", net.folder / "ca.key")
    return net.coordinator("init", "--address", f"localhost:{net.port}", *files)


@pytest.mark.parametrize("intermediate", [False, True])
def test_an_organisations_own_authority_serves(net, intermediate):
    root = authority("Root", rsa.generate_private_key(65537, 2048))
    issuing = authority("Issuing", ec.generate_private_key(ec.SECP384R1()), root) if intermediate else root
    assert own_ca(net, issuing[1], *{root[0], issuing[0]}).status == 0
    assert net.serve().enrol("Hill").site("Hill", "check").status == 0
    assert Credentials.load(net.folder / "Hill").expiry <= root[0].not_valid_after_utc
    assert "authority expires on" in net.json("status")["warnings"][0]


def test_an_authority_that_cannot_serve_is_refused(net):
    root = authority("Root", new_key())
    for (certificate, key), complaint in [
        ((root[0], new_key()), "does not belong"),
        (authority("Issuing", new_key(), root), "lacks the certificate of CN=Root"),
        (authority("Server", new_key(), ca=False), "may not sign"),
        (authority("Old", new_key(), days=-1), "clock says"),
        (authority("Wide", ec.generate_private_key(ec.SECP521R1())), "P-256"),
    ]:
        refused(own_ca(net, key, certificate), 2, complaint)
    assert not net.state.exists()


@pytest.mark.parametrize("variable", ["https_proxy", "HTTPS_PROXY"])
def test_a_site_joins_and_works_through_a_proxy_that_drops_it(net, monkeypatch, variable):
    proxy = net.init().serve().enter_context(Proxy())
    monkeypatch.setenv(variable, f"http://someone:hush@{proxy.address}")
    agent = net.enrol("Hill").agent("Hill")
    proxy.drop()
    assert "x1" in net.json("describe")["sites"]["Hill"]["columns"]
    assert proxy.asked == [f"127.0.0.1:{net.port + offset}" for offset in (1, 0, 0)]
    agent.stop()
    proxy.close()
    refused(outcome := net.site("Hill", "check"), 4, f"the proxy {proxy.address} allows")
    assert "hush" not in outcome.err


@pytest.mark.parametrize("scheme", ["https", "socks5", "socks5h"])
def test_a_proxy_that_grpc_cannot_use_is_named_and_not_blamed(net, monkeypatch, caplog, scheme):
    proxy = net.init().serve().enter_context(Proxy())
    monkeypatch.setenv("HTTPS_PROXY", f"{scheme}://someone:hush@{proxy.address}")
    said = f"HTTPS_PROXY names a proxy by {scheme}://, and gRPC takes only http://"
    net.enrol("Hill").agent("Hill").stop()
    assert caplog.text.count(said) == 2 and not proxy.asked
    monkeypatch.setenv("GRPC_PROXY", f"HTTP://{proxy.address}")
    assert net.site("Hill", "check").status == 0 and proxy.asked and caplog.text.count(said) == 2
    monkeypatch.delenv("GRPC_PROXY")
    net.coordinator_state.close()
    refused(outcome := net.site("Hill", "check"), 4, said)
    assert "allows CONNECT" not in outcome.err and "hush" not in outcome.err + caplog.text
