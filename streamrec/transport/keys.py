"""CURVE keys, as ZeroMQ's own certificate files.

A machine's folder holds its own `NAME.key_secret` and `NAME.key`, and the `.key` of each peer.
Those public keys are its allow-list.
"""

import logging
import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from streamrec.errors import ConfigError, StreamrecError
from streamrec.files.storage import config_home, write_whole
from streamrec.files.text import read_text

_MAX_FILE_BYTES = 2**16
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"

log = logging.getLogger(__name__)


class Curve(NamedTuple):
    """The paths of one endpoint's key files. It holds no secret itself."""

    secret_file: str
    server_file: str

    @property
    def folder(self) -> Path:
        return Path(self.secret_file).parent

    def own_pair(self) -> tuple[bytes, bytes]:
        secret = _read_key(Path(self.secret_file), "secret-key")
        return zmq.curve_public(secret), secret

    def server_key(self) -> bytes:
        if not Path(self.server_file).exists():
            raise ConfigError(
                f"{self.server_file} is missing; copy it from that machine, or name the server's "
                "key in the endpoint, as in tcp://NAME@HOST:PORT"
            )
        return _read_key(Path(self.server_file), "public-key")

    def allows(self, key: bytes) -> bool:
        """Whether this is a peer's key.

        The folder is read each time, so changes need no restart.
        """
        for path in self.folder.glob("*.key"):
            try:
                if _read_key(path, "public-key") == key:
                    return True
            except StreamrecError as error:
                log.debug("%s", error)
        return False


@contextmanager
def owner_only() -> Iterator[None]:
    """Close to other users the files, folders and sockets that are made inside this context."""
    umask = os.umask(0o077)
    try:
        yield
    finally:
        os.umask(umask)


def key_folder(setting: str) -> Path:
    return Path(setting or config_home() / "keys").absolute()


def find_keys(folder_setting: str, server: str, host: str) -> Curve | None:
    """Find the key files for a connection, or return None if this machine has no keys.

    If no `server` is named, the host's name is used. If the host is a bare address, the server is
    taken to be this machine.
    """
    folder = key_folder(folder_setting)
    if not (secret := _own_secret(folder)):
        return None
    is_address = re.fullmatch(r"[\d.]+|\[.*]", host)
    server = server or (secret.stem if is_address else host.partition(".")[0])
    return Curve(str(secret), str(folder / f"{server}.key"))


def make_keys(folder: Path, name: str) -> Path:
    """Make this machine's key pair unless it has one, and return the public key's file."""
    secret_file = _own_secret(folder)
    if secret_file and secret_file.stem != name:
        raise ConfigError(f"{secret_file} is this machine's key; remove it to make another")
    public_file = folder / f"{name}.key"
    if public_file.exists() and not secret_file:
        raise ConfigError(f"{public_file} is the key of a peer; choose another name")
    secret = _read_key(secret_file, "secret-key") if secret_file else zmq.curve_keypair()[1]
    public = f'curve\n    public-key = "{zmq.curve_public(secret).decode()}"\n'
    with owner_only():
        folder.mkdir(parents=True, exist_ok=True)
        if not secret_file:
            both = f'{public}    secret-key = "{secret.decode()}"\n'
            write_whole(folder / f"{name}.key_secret", both.encode())
    write_whole(public_file, public.encode())
    return public_file


def _own_secret(folder: Path) -> Path | None:
    found = sorted(folder.glob("*.key_secret"))
    if len(found) > 1:
        raise ConfigError(
            f"{folder} has {len(found)} secret keys; keep this machine's, and of its peers only "
            "the .key files"
        )
    return found[0] if found else None


def _read_key(path: Path, field: str) -> bytes:
    text = read_text(path, max_bytes=_MAX_FILE_BYTES)
    found = re.search(rf"""(?mi)^[ \t]*{field}\s*=\s*["']({_Z85_KEY})["']""", text)
    if not (found and _is_z85(found[1])):
        raise ConfigError(f"{path} holds no {field}; `streamrec keys` makes such files")
    return found[1].encode()


def _is_z85(key: str) -> bool:
    """Whether the text is valid Z85. Five of its characters can overflow their four bytes."""
    try:
        return bool(z85.decode(key.encode()))
    except struct.error:
        return False
