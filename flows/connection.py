"""Talk to the Prefect server so that a command never hangs on it.

Prefect's client retries each request for minutes, in silence. So whatever talks to the server runs in a
background thread, and the command waits for that thread only while the server still answers.

That holds for Prefect's engine too. When the engine reaches the work of a flow, it hands the work over to the
command's own thread, where signals arrive. So the command knows what became of the work, and its exit status
tells about the database, whatever happens to the server.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import urlsplit

from prefect import get_client
from prefect.events.worker import EventsWorker
from prefect.exceptions import PrefectHTTPStatusError
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say
from kcstats.base.shutdown import abandon_threads
from kcstats.base.terminal import printable
from kcstats.pipeline.summary import Summary

T = TypeVar("T")
_SECONDS_BETWEEN_CHECKS = 2.0
_SECONDS_FOR_AN_ANSWER = 10.0
_SECONDS_TO_START = 120
_SECONDS_TO_RECORD = 60
Work = Callable[[], Summary]


def in_background(action: Callable[[], T]) -> Future[T]:
    """Start the action in a thread that need not end. It gets this thread's Prefect settings."""
    future: Future[T] = Future()

    def act() -> None:
        try:
            future.set_result(action())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(act,), daemon=True).start()
    return future


def server_name() -> str:
    """Return the server as messages name it, without any password that its address holds."""
    host = urlsplit(get_current_settings().api.url or "").netloc.rpartition("@")[2]
    return f"The Prefect server at {host}"


def why_it_ended(future: Future[Any]) -> str:
    """Return the reason why a background thread has ended too early."""
    failure = future.exception()
    return reason_of(failure) if failure else "no reason was given"


def reason_of(error: BaseException) -> str:
    """Return a library's error in one line."""
    if isinstance(error, PrefectHTTPStatusError):
        return f"HTTP {error.response.status_code} {error.response.reason_phrase}"
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return printable(lines[0][:200])


def server_fault() -> str | None:
    """Return a sentence on why the server cannot be used, or None if it can."""
    try:
        in_background(_greet).result(_SECONDS_FOR_AN_ANSWER)
    except TimeoutError:
        return f"{server_name()} does not answer within {_SECONDS_FOR_AN_ANSWER:g} seconds."
    except PrefectHTTPStatusError as error:
        if error.response.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return (
                f"{server_name()} refuses access ({reason_of(error)}): it needs the right user:password in "
                "PREFECT_API_AUTH_STRING or, for Prefect Cloud, PREFECT_API_KEY."
            )
        if error.response.status_code == HTTPStatus.NOT_FOUND:
            return f"{server_name()} has no API at that address, which usually ends in /api."
        return f"{server_name()} does not answer ({reason_of(error)})."
    except Exception as error:
        return f"{server_name()} does not answer ({reason_of(error)})."
    return None


def _greet() -> None:
    """Ask the server for its greeting. The health check would not do, since it needs no credentials."""
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
        client.hello()


def wait_while_server_answers(*futures: Future[Any], seconds: float) -> str | None:
    """Wait until one of the futures is done. If we give up, return a sentence that says why."""
    deadline = time.monotonic() + seconds
    fault = None
    while not wait(futures, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done:
        # One failed check may be a hiccup, which Prefect's own first retry gets over.
        earlier_fault, fault = fault, server_fault()
        if fault and earlier_fault:
            return fault
        if time.monotonic() > deadline:
            return f"{server_name()} has kept us waiting for {seconds:g} seconds."
    return None


@dataclass(frozen=True)
class _Handover:
    """The two messages between Prefect's engine and the command."""

    work: Future[Work] = field(default_factory=Future)  # from the engine to the command
    summary: Future[Summary] = field(default_factory=Future)  # and back


_handover: ContextVar[_Handover | None] = ContextVar("handover", default=None)


def hand_over(work: Work) -> Summary:
    """Have the waiting command do a flow's work.

    A scheduled run has no such command, and does the work itself.
    """
    handover = _handover.get()
    if handover is None:
        return work()
    handover.work.set_result(partial(copy_context().run, work))
    return handover.summary.result()


def supervise(call_flow: Callable[[], object]) -> Summary:
    """Call the flow, and do the work that it hands over. Return its summary, or raise its error."""
    handover = _Handover()
    engine = in_background(partial(_run_engine, call_flow, handover))
    try:
        summary = _await_work(handover, engine)()
    except BaseException as error:
        handover.summary.set_exception(error)
        if not handover.work.done():
            abandon_threads()
        elif fault := _await_record(engine):
            say(f"warning: {fault} It has not recorded the end of this run.")
        raise
    handover.summary.set_result(summary)
    fault = _await_record(engine)
    if fault is None and engine.exception():
        fault = f"{server_name()} failed ({why_it_ended(engine)})."
    if fault:
        say(
            f"warning: {fault} The database is published all the same, but Prefect's record of this run is "
            "incomplete, and its automations may not have fired."
        )
    return summary


def _run_engine(call_flow: Callable[[], object], handover: _Handover) -> None:
    _handover.set(handover)
    try:
        call_flow()
    finally:  # while a server of our own is still there to hear it
        EventsWorker.drain_all()
        APILogWorker.drain_all()


def _await_work(handover: _Handover, engine: Future[None]) -> Work:
    """Wait until the flow has started, and return its work."""
    fault = wait_while_server_answers(handover.work, engine, seconds=_SECONDS_TO_START)
    if handover.work.done():
        return handover.work.result()
    if fault is None:
        fault = server_fault() or f"{server_name()} did not start the flow ({why_it_ended(engine)})."
    raise KcstatsError(f"{fault} Nothing was published. Correct that, or use --direct.")


def _await_record(engine: Future[None]) -> str | None:
    """Let Prefect record the end of the run. If it cannot, return a sentence that says why."""
    try:
        fault = wait_while_server_answers(engine, seconds=_SECONDS_TO_RECORD)
    except KeyboardInterrupt:
        fault = f"{server_name()} was not waited for."
    if fault:
        abandon_threads()
    return fault
