"""An organisation's own CA either serves, or is refused at `init` with the cause."""

import ipaddress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from mhdc_net.certificates import new_key
from tests.coordinator.test_enrolment import own_ca, refused
from tests.mhdc.cli.studies import edit

SERVER, CLIENT = ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH
HERE, ELSEWHERE = x509.DNSName("localhost"), x509.DNSName("example.org")
HOSPITAL = x509.DirectoryName(x509.Name.from_rfc4514_string("O=Hospital,C=CH"))


def authority(name, *extensions, issuer=None, key=None, depth=None):
    now, subject = datetime.now(UTC), x509.Name.from_rfc4514_string(f"CN={name},O=Hospital,C=CH")
    key = key or new_key()
    builder = x509.CertificateBuilder(
        issuer[0].subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=9),
        now + timedelta(days=100),
    )
    for extension in (x509.BasicConstraints(True, depth), *extensions):
        builder = builder.add_extension(extension, critical=True)
    return builder.sign(issuer[1] if issuer else key, hashes.SHA256()), key


def with_sha1(certificate, signer):
    """`cryptography` no longer makes these, so the algorithm's identifier and the signature are swapped."""
    names = bytes.fromhex("2a864886f70d01010b"), bytes.fromhex("2a864886f70d010105")
    signature = signer.sign(
        certificate.tbs_certificate_bytes.replace(*names), padding.PKCS1v15(), hashes.SHA1()
    )
    der = certificate.public_bytes(Encoding.DER).replace(*names)
    return x509.load_der_x509_certificate(der.replace(certificate.signature, signature))


def init_under(net, extension, where):
    root = authority("Root", *[extension][: where != "issuing"])
    if where == "only":
        return own_ca(net, root[1], root[0])
    issuing = authority("Issuing", *[extension][: where == "issuing"], issuer=root)
    return own_ca(net, issuing[1], issuing[0], root[0])


def assert_serves(net, *names):
    net.serve()
    for name in names:
        assert net.join(name, data="hill").status == 0
        outcome = net.site(name, "check")
        assert f"knows this site as {name}" in outcome.out, outcome.err


@pytest.mark.parametrize("where", ["only", "issuing", "root"])
@pytest.mark.parametrize(
    "extension",
    [
        x509.NameConstraints([HERE], None),
        x509.NameConstraints([HERE, HOSPITAL], [ELSEWHERE]),
        x509.ExtendedKeyUsage([SERVER, CLIENT]),
    ],
    ids=["hosts", "subjects", "both uses"],
)
def test_a_constrained_authority_serves_a_site_of_any_name(net, extension, where):
    outcome = init_under(net, extension, where)
    assert outcome.status == 0, outcome.err
    assert_serves(net, "s1", "ward.example.org")


@pytest.mark.parametrize("where", ["only", "issuing", "root"])
@pytest.mark.parametrize(
    ("extension", "cause"),
    [
        (x509.ExtendedKeyUsage([SERVER]), "lacks clientAuth"),
        (x509.ExtendedKeyUsage([CLIENT]), "lacks serverAuth"),
        (x509.NameConstraints([ELSEWHERE], None), "permits only example.org"),
        (x509.NameConstraints(None, [HERE]), "excludes localhost"),
    ],
    ids=["servers", "clients", "other hosts", "excluded"],
)
def test_an_authority_whose_certificates_would_fail_is_refused(net, extension, cause, where):
    refused(init_under(net, extension, where), 2, cause)
    assert not net.state.exists()


def test_an_authority_with_a_critical_extension_that_tls_does_not_know_is_refused(net):
    unknown = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999.1"), b"\5\0")
    refused(init_under(net, unknown, "issuing"), 2, "critical extension")


def test_a_chain_longer_than_it_allows_itself_is_refused(net):
    root = authority("Root")
    middle = authority("Middle", issuer=root, depth=0)
    issuing = authority("Issuing", issuer=middle)
    refused(own_ca(net, issuing[1], issuing[0], middle[0], root[0]), 2, "path length")


def test_a_name_added_later_is_held_to_the_constraints(net):
    addresses = x509.IPAddress(ipaddress.ip_network("127.0.0.0/8"))
    assert init_under(net, x509.NameConstraints([HERE, addresses], None), "issuing").status == 0
    edit(net.state / "coordinator.toml", "other_names = []", 'other_names = ["stats.example.org"]')
    refused(net.coordinator("describe"), 2, "for stats.example.org", "permits only localhost")


def test_sha1_may_sign_a_root_and_nothing_below_it(net):
    key = rsa.generate_private_key(65537, 2048)
    root = with_sha1(authority("Root", key=key)[0], key), key
    issuing = authority("Issuing", issuer=root)
    refused(own_ca(net, issuing[1], with_sha1(issuing[0], key), root[0]), 2, "CN=Issuing", "SHA1")
    assert own_ca(net, issuing[1], issuing[0], root[0]).status == 0
    assert_serves(net, "s1")
