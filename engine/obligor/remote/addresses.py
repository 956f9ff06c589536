"""Telling an address from a path, and refusing an address that holds a password."""

import re
from typing import TypeGuard
from urllib.parse import unquote

from obligor.errors import InputError
from obligor.passwords import has_password

# Object stores, in which an object appears whole or not at all, and fsspec's module for each.
STORES = {"s3": "s3fs", "gs": "gcsfs", "az": "adlfs", "abfs": "adlfs", "abfss": "adlfs"}
DATABASES = ("postgresql", "postgres", "sqlite", "duckdb")

_SCHEME = re.compile(r"([A-Za-z][\w+]+)://")
_SERVER = re.compile(  # matches no address with a password, however the password is spelt
    r"\w+://([^:/?#]+@)?((\[[\da-fA-F:]+\]|[\w.%-]*)(:\d+)?,?)*+(/[^@?]*)?(\?.*)?", re.DOTALL
)


def is_address(spelt: object) -> TypeGuard[str]:
    return isinstance(spelt, str) and bool(_SCHEME.match(spelt))


def is_database(spelt: object) -> bool:
    return is_address(spelt) and scheme_of(spelt) in DATABASES


def scheme_of(address: str) -> str:
    return address.partition("://")[0]


def check_address(address: str) -> None:
    """Raise an error if the address has an unknown scheme, a password or a wrong form.

    No error quotes the address, because it may hold a password.
    """
    scheme = scheme_of(address)
    if scheme not in (*STORES, *DATABASES):
        known = ", ".join(f"{name}://" for name in (*STORES, *DATABASES))
        raise InputError(f"Obligor does not open {scheme}:// addresses. It knows {known}.")
    server = address.partition("#")[0]
    holds_password = has_password(unquote(server))
    if scheme in STORES and (holds_password or re.match(r"\w+://[^/]*:", address)):
        raise InputError(
            f"An address is {scheme}://BUCKET/NAME, with no keys or port. Give those in the "
            "environment, as in AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL."
        )
    if scheme.startswith("postgres") and (holds_password or not _SERVER.fullmatch(server)):
        raise InputError(
            "An address is postgresql://USER@HOST:PORT/DATABASE#WHAT, with no password. Put that "
            "in PGPASSWORD or ~/.pgpass."
        )
