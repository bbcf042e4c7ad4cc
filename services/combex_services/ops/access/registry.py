"""The accounts and their public keys, kept in a folder beside the seeds that were issued."""

import fcntl
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
import nkeys

from combex.market.rejection import Code, Rejected, quoted
from combex.protocol.endpoints import Role
from combex_services.ops.access.rights import INTERNAL_RIGHTS, Accounts, User, accounts_config
from combex_services.runtime.names import Service

FORMAT = 1

_NAME = re.compile(r"[a-z][a-z0-9_-]{0,31}")


class Registry:
    """`accounts.json` is the record. `accounts.conf` is made from it, for the NATS server to include."""

    def __init__(self, folder: Path) -> None:
        self.config = folder / "accounts.conf"
        self._folder = folder
        self.record = folder / "accounts.json"

    def credentials(self, name: str) -> Path:
        """The seed file of a user's account."""
        return self._folder / "credentials" / f"{name}.nk"

    def service_credentials(self, name: str) -> Path:
        return self._folder / "credentials" / "services" / f"{name}.nk"

    def read(self) -> Accounts:
        if not self.record.exists():
            return Accounts(FORMAT, {}, {})
        try:
            accounts = msgspec.json.decode(self.record.read_bytes(), type=Accounts)
        except msgspec.DecodeError as error:
            raise Rejected(Code.MALFORMED, "data", f"{self.record} is damaged: {error}") from None
        if accounts.format != FORMAT:
            raise Rejected(Code.MALFORMED, "data", f"{self.record} is from a later release; upgrade combex")
        return accounts

    def prepare(self) -> None:
        """Issue whatever keys the services lack, and write the server's configuration."""
        with self._editing() as accounts:
            for name in (*INTERNAL_RIGHTS, Service.CONSOLE):
                if name not in accounts.services or not self.service_credentials(name).exists():
                    accounts.services[name] = _issue(self.service_credentials(name))

    def add(self, name: str, role: Role) -> Path:
        if not _NAME.fullmatch(name):
            rule = "start with a letter, and use up to 32 lower-case letters, digits, - and _"
            raise Rejected(Code.INVALID_VALUE, "account", f"{quoted(name)} is not an account name; {rule}")
        if name == Service.CONSOLE:
            raise Rejected(Code.INVALID_VALUE, "account", f"the name {name} is the exchange's own")
        with self._editing() as accounts:
            if name in accounts.users:
                raise Rejected(
                    Code.DUPLICATE_ID, "account", f"{name} exists; remove it first to get a new key"
                )
            accounts.users[name] = User(role, _issue(self.credentials(name)))
        return self.credentials(name)

    def adopt(self, record: str) -> None:
        """Take in the users of another folder's record. Their seeds go on working."""
        with self._editing() as accounts:
            accounts.users.update(msgspec.json.decode(record, type=Accounts).users | accounts.users)

    def remove(self, name: str) -> None:
        if name not in self.read().users:
            raise Rejected(Code.INVALID_VALUE, "account", f"{self._folder} has no account {quoted(name)}")
        with self._editing() as accounts:
            accounts.users.pop(name, None)
            self.credentials(name).unlink(missing_ok=True)

    @contextmanager
    def _editing(self) -> Iterator[Accounts]:
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = (self._folder / "accounts.lock").open("w")
        except OSError as error:
            raise Rejected(Code.INVALID_VALUE, "data", f"{self._folder}: {error.strerror}") from None
        with lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            accounts = self.read()
            yield accounts
            _write(self.record, msgspec.json.format(msgspec.json.encode(accounts)))
            config = msgspec.json.format(msgspec.json.encode(accounts_config(accounts)))
            _write(self.config, b"accounts: " + config + b"\n")


def _issue(path: Path) -> str:
    """Write a new seed, and return its public key."""
    seed = nkeys.encode_seed(secrets.token_bytes(32), nkeys.PREFIX_BYTE_USER)
    for folder in (path.parent.parent, path.parent):
        folder.mkdir(mode=0o700, exist_ok=True)
    _write(path, seed + b"\n")
    return bytes(nkeys.from_seed(bytearray(seed)).public_key).decode()


def _write(path: Path, data: bytes) -> None:
    """Whole or not at all, and for the owner's eyes only."""
    draft = path.with_suffix(".new")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
