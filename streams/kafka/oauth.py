"""Access tokens for SASL OAUTHBEARER, by OAuth 2's client credentials grant (RFC 6749, section 4.4)."""

import base64
import contextlib
import http.client
import re
import ssl
import threading
import time
import urllib.error
import urllib.request
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

import orjson
from aiokafka.abc import AbstractTokenProvider

from pif_engine.errors import PifError

_REQUEST_SECONDS = 10
_MOST_ANSWER_BYTES = 1 << 20
_UNSTATED_LIFE_S = 60.0
_USED_SHARE_OF_LIFE = 0.5
_LEAST_USE_S = 5.0  # Even a refused token is kept this long, so that retries do not flood the token server.
_REFUSALS = (400, 401, 403)
_ECHO_CHARACTERS = 4
_MOST_REASON_CHARACTERS = 300
_BEARER_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")
_EXTENSION = re.compile(r"([A-Za-z]+)=([\x21-\x7e]+)")
_BETWEEN_EXTENSIONS = re.compile(r",(?=\s*\w+=)")


@dataclass(frozen=True)
class Token:
    """An access token, whose times are epoch seconds."""

    value: str = field(repr=False)
    issued_at: float
    renew_at: float
    expires_at: float


_tokens: dict[tuple["TokenServer", str, str], Token] = {}
_asking = threading.Lock()


@dataclass(frozen=True)
class TokenServer:
    url: str
    scope: str | None = None
    ca_file: Path | None = None
    audience: str | None = None

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_usable = False
        if not is_usable or "@" in parts.netloc or not re.fullmatch(r"[\x21-\x7e]+", self.url):
            raise PifError("--oauth-token-url must look like https://HOST/PATH, with no credentials in it")

    def token(self, client_id: str, secret: str) -> Token:
        """Returns a token.

        One serves all of a process's connections for half of its life, or for all of it if the server is down.
        """
        key = (self, client_id, secret)
        with _asking:
            known = _tokens.get(key)
            if known is None or time.time() >= known.renew_at:
                try:
                    _tokens[key] = self._read(self._ask(client_id, secret))
                except PifError:
                    if known is None or time.time() >= known.expires_at:
                        raise
            return _tokens[key]

    def renew_refused(self, client_id: str, secret: str) -> bool:
        """Gives up the token that Kafka has just refused, and returns whether there is another to try."""
        key = (self, client_id, secret)
        with _asking:
            refused = _tokens[key]
            _tokens[key] = replace(refused, renew_at=min(refused.renew_at, refused.issued_at + _LEAST_USE_S))
        return self.token(client_id, secret).value != refused.value

    def _ask(self, client_id: str, secret: str) -> bytes:
        """Asks with the login URL-encoded, as the RFC says, and then as it is, because some servers do not decode."""
        plain, encoded = f"{client_id}:{secret}", f"{quote_plus(client_id)}:{quote_plus(secret)}"
        try:
            return self._post(encoded, secret)
        except _LoginRefused as refusal:
            if plain != encoded:
                with contextlib.suppress(_LoginRefused):
                    return self._post(plain, secret)
            raise refusal

    def _post(self, credentials: str, secret: str) -> bytes:
        login = base64.b64encode(credentials.encode()).decode()
        wishes = {"scope": self.scope, "audience": self.audience}
        form = {"grant_type": "client_credentials"} | {name: value for name, value in wishes.items() if value}
        headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
        try:
            https = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=self.ca_file))
        except OSError as error:
            raise PifError(f"cannot read PEM certificates from {self.ca_file}: {error.strerror}") from None
        request = urllib.request.Request(self.url, urlencode(form).encode(), headers)
        try:
            with urllib.request.build_opener(https, _NoRedirects).open(request, timeout=_REQUEST_SECONDS) as answer:
                return answer.read(_MOST_ANSWER_BYTES)
        except urllib.error.HTTPError as error:
            said = f"the token server at {self.url} answered HTTP {error.code}"
            with error, contextlib.suppress(OSError, http.client.HTTPException):
                if reason := _stated_reason(error.read(_MOST_ANSWER_BYTES), [secret, quote_plus(secret), login]):
                    said += f" ({reason})"
            if error.code not in _REFUSALS:
                raise PifError(said) from None
            hint = "check --sasl-username, its password, --oauth-scope and --oauth-audience"
            raise _LoginRefused(f"{said}; {hint}") from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", None) or type(error).__name__
            raise PifError(f"cannot reach the token server at {self.url}: {cause}") from None

    def _read(self, answer: bytes) -> Token:
        try:
            fields = orjson.loads(answer)
            value, life_s = fields["access_token"], float(fields.get("expires_in") or _UNSTATED_LIFE_S)
            if not (_BEARER_TOKEN.fullmatch(value) and 0 < life_s < 1e10):
                raise ValueError
        except (ValueError, TypeError, KeyError):
            raise PifError(f"the answer of the token server at {self.url} holds no usable access_token") from None
        return Token(value, time.time(), time.time() + _USED_SHARE_OF_LIFE * life_s, time.time() + life_s)


class TokenForAiokafka(AbstractTokenProvider):
    def __init__(self, token: str, extensions: dict[str, str]) -> None:
        self._token, self._extensions = token, extensions

    async def token(self) -> str:
        return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions


def parse_extensions(text: str | None) -> dict[str, str]:
    """Parses SASL extensions, by which some services pick the cluster or the identity."""
    pairs = [_EXTENSION.fullmatch(each.strip()) for each in _BETWEEN_EXTENSIONS.split(text)] if text else []
    if not all(pair and pair[1] != "auth" for pair in pairs):
        raise PifError("--oauth-extensions takes NAME=VALUE pairs with commas, where a name is letters and is not auth")
    return {pair[1]: pair[2] for pair in pairs if pair}


def _stated_reason(answer: bytes, secrets: list[str]) -> str:
    """Returns the reason in an OAuth error answer, without any part that seems to echo one of the secrets."""
    try:
        fields = orjson.loads(answer)
        parts = [fields.get("error"), fields.get("error_description")]
    except (ValueError, AttributeError):
        return ""
    pieces = {
        secret[start : start + _ECHO_CHARACTERS]
        for secret in secrets
        for start in range(max(1, len(secret) - _ECHO_CHARACTERS + 1))
    }
    safe = [part for part in parts if isinstance(part, str) and not any(piece in part for piece in pieces)]
    return re.sub(r"[^\x21-\x7e]+", " ", ": ".join(safe))[:_MOST_REASON_CHARACTERS]


class _LoginRefused(PifError):
    """The token server understood the request, and gave no token."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        """Follows no redirect, because that would carry the secret to another address."""
