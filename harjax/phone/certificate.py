"""A self-signed certificate. It is kept, so that a phone which has accepted it is not asked again."""

import contextlib
import ipaddress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from harjax.phone.address import private_folder
from harjax.runs.files import write_atomically

_DAYS = 365  # Apple's devices refuse much longer ones


def _name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _make(names: list[x509.GeneralName]) -> bytes:
    """Make a self-signed certificate for these names, and give it with its key as PEM."""
    key = ec.generate_private_key(ec.SECP256R1())
    now = datetime.now(UTC)
    issuer = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "harjax phone")])
    signed = (
        x509.CertificateBuilder(issuer, issuer, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=_DAYS))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return signed.public_bytes(pem) + private


def certificate(host: str) -> tuple[Path, str]:
    """Give the file that holds the certificate and its key, and the certificate's SHA-256 fingerprint."""
    path = private_folder() / "certificate.pem"
    names = [_name("localhost")]
    usable = False
    with contextlib.suppress(OSError, ValueError, x509.ExtensionNotFound):
        kept = x509.load_pem_x509_certificate(path.read_bytes())
        serialization.load_pem_private_key(path.read_bytes(), None)
        names = list(kept.extensions.get_extension_for_class(x509.SubjectAlternativeName).value)
        usable = _name(host) in names and kept.not_valid_after_utc > datetime.now(UTC) + timedelta(days=7)
    if not usable:
        write_atomically(path, _make(list(dict.fromkeys([*names[-20:], _name(host)]))))
        path.chmod(0o600)
    return path, x509.load_pem_x509_certificate(path.read_bytes()).fingerprint(hashes.SHA256()).hex(":").upper()
