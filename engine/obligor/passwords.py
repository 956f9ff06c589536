"""Keeping passwords out of messages, logs, pages and manifests."""

import os
import re

_IN_THE_ENVIRONMENT = ("PGPASSWORD", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
# In each pattern, the first group is what leads up to the password.
_SPELLINGS = (
    r"(://[^\s:/]*:)(?!\d+/[^\s@]*#)\S*(?=@)",  # postgresql://risk:…@host
    r"((?<![\w/:.-])[\w.-]+:(?:/[^\s:/]+:)?)(?![/*])\S+(?=@[\w\[/])",  # with fewer slashes
    # password=… and the like. A key after ? or & that is percent-encoded (as in %77) counts too,
    # because it may spell such a word.
    r"""(?ix) ( (?: pass(?:word|wd) | (?<![a-z])(?:pwd|sig) | secret\w* | account_?key
        | (?<=[?&])\w*%[\w%]+ ) \s*=\s* ) (?: '(?:\\.|[^'])*' | "[^"]*" | \{[^}]*\} | [^\s&']+ )""",
)


def without_passwords(text: str) -> str:
    """Return `text` with *** for the password of each address or connection string in it."""
    for spelling in _SPELLINGS:
        text = re.sub(spelling, r"\1***", text)
    return text


def has_password(text: str) -> bool:
    return without_passwords(text) != text


def without_secrets(text: str) -> str:
    """Return `text` with *** for each password or key that is set in the environment.

    A library's message may quote such a secret anywhere, not only in an address.
    """
    for secret in filter(None, map(os.environ.get, _IN_THE_ENVIRONMENT)):
        text = re.sub(rf"(?<!\w){re.escape(secret.strip() or secret)}(?!\w)", "***", text)
    return text
