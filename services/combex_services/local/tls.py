"""The certificate with which the embedded server proves itself."""

import ssl
from pathlib import Path
from typing import NamedTuple

from combex.market.rejection import Code, Rejected


class Tls(NamedTuple):
    certificate: Path
    key: Path
    authority: Path | None
    """Whom the services trust. Left out, they trust what the system does."""

    def settings(self) -> dict[str, object]:
        return {"tls": {"cert_file": str(self.certificate.absolute()), "key_file": str(self.key.absolute())}}


def read_tls(certificate: Path | None, key: Path | None, authority: Path | None) -> Tls | None:
    if certificate is None and key is None and authority is None:
        return None
    if certificate is None or key is None:
        raise Rejected(Code.MISSING_FIELD, "tls_cert", "TLS needs both --tls-cert and --tls-key")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        reason = (
            f"{certificate} and {key} must be a PEM certificate and its unencrypted key: {error.strerror}"
        )
        raise Rejected(Code.INVALID_VALUE, "tls_cert", reason) from None
    return Tls(certificate, key, authority)
