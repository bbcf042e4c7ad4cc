"""A private authority and a server's certificate, made by the recipe in docs/security.md."""

import re
import subprocess
from pathlib import Path

from combex_services.local.tls import Tls

_PAGE = Path(__file__).parents[2] / "docs" / "security.md"


def certify(folder, addresses=("127.0.0.1",)):
    """Routes are checked against the certificate's DNS names, and connections against its addresses."""
    (recipe,) = re.findall(r"```sh\n(openssl .*?)```", _PAGE.read_text(), re.DOTALL)
    names = ",".join(f"DNS:{address},IP:{address}" for address in addresses)
    script = recipe.replace("DNS:exchange.example.com", names)
    subprocess.run(["sh", "-ec", script], cwd=folder, check=True, capture_output=True)
    return Tls(folder / "cert.pem", folder / "key.pem", folder / "ca.pem")
