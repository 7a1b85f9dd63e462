import dataclasses
import os
from datetime import timedelta

import pytest
from cryptography import x509

from mhdc_core.errors import FederationError, InputError
from mhdc_net.certificates import Authority, Credentials, new_key
from mhdc_net.channels import proxy_for

DAY = timedelta(days=1)


def credentials(lifetime=DAY):
    authority, key = Authority.create(DAY), new_key()
    return authority.credentials(authority.certify_site("A", key.public_key(), lifetime), key)


def test_saved_keys_are_private_and_never_overwritten(tmp_path):
    first = credentials()
    first.save(tmp_path / "site")
    with pytest.raises(InputError, match="never overwritten"):
        credentials().save(tmp_path / "site")
    assert Credentials.load(tmp_path / "site") == first
    assert not any(path.stat().st_mode & 0o077 for path in tmp_path.rglob("*"))
    assert "PRIVATE" not in repr(first)


def test_the_local_check_says_what_is_wrong():
    good = credentials()
    good.check("A")
    for bad, complaint in [
        (dataclasses.replace(good, certificate=b""), "missing or damaged"),
        (dataclasses.replace(good, key=credentials().key), "does not belong"),
        (credentials(-timedelta(minutes=1)), "clock says"),
    ]:
        with pytest.raises(FederationError, match=f"A's .*{complaint}"):
            bad.check("A")


def test_every_host_is_in_the_coordinators_certificate():
    long = f"{'a' * 60}.{'b' * 60}.example"
    certificate = Authority.create(DAY).certify_coordinator([long, "::1"], new_key().public_key(), DAY)
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert [str(name.value) for name in names] == [long, "::1"]


@pytest.mark.parametrize("variable", ["https_proxy", "HTTPS_PROXY"])
def test_a_proxy_is_honoured_in_either_case(monkeypatch, variable):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    assert proxy_for("coordinator.example:7000") is None
    monkeypatch.setenv(variable, "proxy.example:3128")
    assert proxy_for("coordinator.example:7000") == "http://proxy.example:3128"
    monkeypatch.setenv("NO_PROXY", "coordinator.example")
    assert proxy_for("coordinator.example:7000") is None
