"""Whether the Prefect server answers, and how to wait for it without hanging.

Prefect's client retries each request for minutes, in silence. So whatever talks to the server does so in a
thread aside, and the command waits for that thread only while the server still answers.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextvars import copy_context
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import urlsplit

from prefect import get_client
from prefect.exceptions import PrefectHTTPStatusError
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

from kcstats.base.terminal import printable

T = TypeVar("T")
_SECONDS_BETWEEN_CHECKS = 2.0
_SECONDS_FOR_AN_ANSWER = 10.0


def aside(action: Callable[[], T]) -> Future[T]:
    """Start the action in a thread that need not end, with this thread's Prefect settings."""
    future: Future[T] = Future()

    def act() -> None:
        try:
            future.set_result(action())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(act,), daemon=True).start()
    return future


def the_server() -> str:
    """The server as messages name it, without any password that its address holds."""
    host = urlsplit(get_current_settings().api.url or "").netloc.rpartition("@")[2]
    return f"The Prefect server at {host}"


def why_it_ended(future: Future[Any]) -> str:
    """The reason for which a thread aside has ended too early."""
    failure = future.exception()
    return reason_of(failure) if failure else "no reason was given"


def reason_of(error: BaseException) -> str:
    """A library's error in one line."""
    if isinstance(error, PrefectHTTPStatusError):
        return f"HTTP {error.response.status_code} {error.response.reason_phrase}"
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return printable(lines[0][:200])


def server_trouble() -> str | None:
    """A sentence on why the server cannot be used, or None if it can."""
    try:
        aside(_greet).result(_SECONDS_FOR_AN_ANSWER)
    except TimeoutError:
        return f"{the_server()} does not answer within {_SECONDS_FOR_AN_ANSWER:g} seconds."
    except PrefectHTTPStatusError as error:
        if error.response.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return (
                f"{the_server()} refuses access ({reason_of(error)}): it needs the right user:password in "
                "PREFECT_API_AUTH_STRING or, for Prefect Cloud, PREFECT_API_KEY."
            )
        if error.response.status_code == HTTPStatus.NOT_FOUND:
            return f"{the_server()} has no API at that address, which usually ends in /api."
        return f"{the_server()} does not answer ({reason_of(error)})."
    except Exception as error:
        return f"{the_server()} does not answer ({reason_of(error)})."
    return None


def _greet() -> None:
    """Not the health check, which a server answers without asking for credentials."""
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
        client.hello()


def wait_while_server_answers(*futures: Future[Any], seconds: float) -> str | None:
    """Wait until one of the futures is done. If we give up, returns a sentence on why."""
    deadline = time.monotonic() + seconds
    trouble = None
    while not wait(futures, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done:
        # One failed check may be a hiccup, which Prefect's own first retry gets over.
        earlier_trouble, trouble = trouble, server_trouble()
        if trouble and earlier_trouble:
            return trouble
        if time.monotonic() > deadline:
            return f"{the_server()} has kept us waiting for {seconds:g} seconds."
    return None
