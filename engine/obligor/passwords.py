"""Keeping passwords out of messages, logs, pages and manifests."""

import os
import re

_IN_THE_ENVIRONMENT = ("PGPASSWORD", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
# In each pattern, the first group is what leads up to the password.
_SPELLINGS = (
    r"(://[^\s:/]*:)(?!\d+/[^\s@]*#)\S*(?=@)",  # postgresql://risk:…@host
    r"((?<![\w/:.-])[\w.-]+:(?:/[^\s:/]+:)?)(?![/*])\S+(?=@[\w\[/])",  # with fewer slashes
    # password=…, or a key after ? or & whose letters are written as %77, which may be that word
    r"""(?ix) ( (?: pass(?:word|wd) | (?<![a-z])(?:pwd|sig) | secret\w* | account_?key
        | (?<=[?&])\w*%[\w%]+ ) \s*=\s* ) (?: '(?:\\.|[^'])*' | "[^"]*" | \{[^}]*\} | [^\s&']+ )""",
)


def without_passwords(text: str) -> str:
    """The text with *** for the password of each address or connection string in it."""
    for spelling in _SPELLINGS:
        text = re.sub(spelling, r"\1***", text)
    return text


def has_password(text: str) -> bool:
    return without_passwords(text) != text


def without_secrets(text: str) -> str:
    """A library's message without the secrets of the environment, which it may quote anywhere."""
    for secret in filter(None, map(os.environ.get, _IN_THE_ENVIRONMENT)):
        text = re.sub(rf"(?<!\w){re.escape(secret.strip() or secret)}(?!\w)", "***", text)
    return text
