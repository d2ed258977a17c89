"""Call a flow so that the command's fate never hangs on the Prefect server.

Prefect's engine, which reports to the server, runs in a thread aside. When it reaches the flow's work, it
hands that over to the command's own thread, where signals arrive. The command so learns first-hand what
became of the work, and its exit status tells of the database, whatever becomes of the server.
"""

from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial

from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say
from kcstats.base.shutdown import abandon_threads
from kcstats.pipeline.summary import Summary

from .connection import aside, server_trouble, the_server, wait_while_server_answers, why_it_ended

Work = Callable[[], Summary]
_SECONDS_TO_START = 120
_SECONDS_TO_RECORD = 60


@dataclass(frozen=True)
class _Handover:
    work: Future[Work] = field(default_factory=Future)  # from the engine to the command
    summary: Future[Summary] = field(default_factory=Future)  # and back


_handover: ContextVar[_Handover | None] = ContextVar("handover", default=None)


def hand_over(work: Work) -> Summary:
    """Within a flow: have the waiting command do the work. A scheduled run has none, and does it itself."""
    handover = _handover.get()
    if handover is None:
        return work()
    handover.work.set_result(partial(copy_context().run, work))
    return handover.summary.result()


def supervise(call_flow: Callable[[], object]) -> Summary:
    """Within a command: call the flow, do the work that it hands over, and return or raise as that did."""
    handover = _Handover()
    engine = aside(partial(_run_engine, call_flow, handover))
    try:
        summary = _await_work(handover, engine)()
    except BaseException as error:
        handover.summary.set_exception(error)
        if not handover.work.done():
            abandon_threads()
        elif trouble := _await_record(engine):
            say(f"warning: {trouble} It has not recorded the end of this run.")
        raise
    handover.summary.set_result(summary)
    trouble = _await_record(engine)
    if trouble is None and engine.exception():
        trouble = f"{the_server()} failed ({why_it_ended(engine)})."
    if trouble:
        say(
            f"warning: {trouble} The database is published all the same, but Prefect's record of this run is "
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
    trouble = wait_while_server_answers(handover.work, engine, seconds=_SECONDS_TO_START)
    if handover.work.done():
        return handover.work.result()
    if trouble is None:
        trouble = server_trouble() or f"{the_server()} did not start the flow ({why_it_ended(engine)})."
    raise KcstatsError(f"{trouble} Nothing was published. Mend that, or use --direct.")


def _await_record(engine: Future[None]) -> str | None:
    """Let Prefect record the end of the run. If it cannot, returns a sentence on why."""
    try:
        trouble = wait_while_server_answers(engine, seconds=_SECONDS_TO_RECORD)
    except KeyboardInterrupt:
        trouble = f"{the_server()} was not waited for."
    if trouble:
        abandon_threads()
    return trouble
