"""Telling an address from a path, and keeping secrets out of both addresses and messages."""

import os
import re
from typing import TypeGuard
from urllib.parse import unquote

from obligor.errors import InputError

# Object stores, in which an object appears whole or not at all, and fsspec's module for each.
STORES = {"s3": "s3fs", "gs": "gcsfs", "az": "adlfs", "abfs": "adlfs", "abfss": "adlfs"}
DATABASES = ("postgresql", "postgres", "sqlite", "duckdb")

_SCHEME = re.compile(r"([A-Za-z][\w+]+)://")
_SERVER = re.compile(  # with no password, however that is spelt
    r"\w+://([^:/?#]+@)?((\[[\da-fA-F:]+\]|[\w.%-]*)(:\d+)?,?)*+(/[^@?]*)?(\?.*)?", re.DOTALL
)
_SECRETS = ("PGPASSWORD", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


def is_address(spelt: object) -> TypeGuard[str]:
    return isinstance(spelt, str) and bool(_SCHEME.match(spelt))


def is_database(spelt: object) -> bool:
    return is_address(spelt) and scheme_of(spelt) in DATABASES


def scheme_of(address: str) -> str:
    return address.partition("://")[0]


def check_address(address: str) -> None:
    """No error quotes it, as it may hold a password."""
    scheme = scheme_of(address)
    if scheme not in (*STORES, *DATABASES):
        known = ", ".join(f"{name}://" for name in (*STORES, *DATABASES))
        raise InputError(f"Obligor does not open {scheme}:// addresses. It knows {known}.")
    if scheme in STORES and re.match(r"\w+://[^/]*:", address):
        raise InputError(
            f"An address is {scheme}://BUCKET/NAME, with no keys or port. Give those in the "
            "environment, as in AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL."
        )
    server = address.partition("#")[0]
    has_password = re.search(r"(?i)[?&]\w*(password|secret)=", unquote(server))
    if scheme.startswith("postgres") and (has_password or not _SERVER.fullmatch(server)):
        raise InputError(
            "An address is postgresql://USER@HOST:PORT/DATABASE#WHAT, with no password. Put that "
            "in PGPASSWORD or ~/.pgpass."
        )


def without_secrets(text: str) -> str:
    """For what a library says, which may quote anything."""
    for secret in filter(None, map(os.environ.get, _SECRETS)):
        text = re.sub(rf"(?<!\w){re.escape(secret.strip() or secret)}(?!\w)", "***", text)
    return text


def without_passwords(text: str) -> str:
    """For a message that may quote an address before it has been checked."""
    text = re.sub(r"(://[^\s:/]*):(?!\d+/[^\s@]*#)\S*@", r"\1:***@", text)
    return re.sub(r"(?i)([?&]\w*password=)[^\s&]+", r"\1***", text)
