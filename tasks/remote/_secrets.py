"""${NAME} in a setting, and keeping its value out of everything that we write."""

import os
import re
from collections.abc import Mapping
from urllib.parse import parse_qsl, quote, quote_plus

from ...config.errors import RefusalError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_NAME = re.compile(r"(?i)key|token|secret|pass|auth|sig|cookie")
_PASSWORD = re.compile(r"//[^/:@]*:([^/@{]+)@")
_SHORTEST_SECRET = 4  # hiding anything shorter would garble the message around it


def from_environment(text: str, is_url: bool = False) -> str:
    """Fill in each ${NAME}. In a URL's query or password, the value is percent-encoded."""

    def value(found: re.Match[str]) -> str:
        secret = os.environ.get(found[1], "").strip()
        if not secret:
            raise RefusalError(
                f"the environment variable {found[1]} is not set. Set it where the run starts: "
                "a scheduler does not see the variables of your shell."
            )
        in_query = "?" in text[: found.start()]
        in_login = re.match(r"[^/]*@", text[found.end() :]) is not None
        return quote(secret, safe="") if is_url and (in_query or in_login) else secret

    return _VARIABLE.sub(value, text)


def secrets_in(url: str, headers: Mapping[str, str]) -> list[str]:
    """Return the strings to hide, longest first, in each form that a server might echo."""
    texts = [url, *headers.values()]
    values = {os.environ.get(name, "").strip() for t in texts for name in _VARIABLE.findall(t)}
    # People also write keys straight into the config.
    written = [*parse_qsl(url.partition("?")[2]), *headers.items()]
    values |= set(_PASSWORD.findall(url)) | {
        value.split()[-1]
        for name, value in written
        if _SECRET_NAME.search(name) and value.strip() and "{" not in value
    }
    forms = {
        form
        for value in values
        if len(value) >= _SHORTEST_SECRET
        for form in (value, quote(value, safe=""), quote_plus(value), value.replace("/", "\\/"))
    }
    return sorted(forms, key=len, reverse=True)


def hidden(text: str, secrets: list[str]) -> str:
    """Replace each secret in a text."""
    for secret in secrets:
        text = text.replace(secret, "***")
    return text
