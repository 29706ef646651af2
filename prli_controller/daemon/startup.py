"""Puts a daemon together. All that can be refused is refused before the plant is touched."""

import contextlib
import gc
import logging
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager
from pathlib import Path

from prli_controller.config.build import build_loop
from prli_controller.config.errors import ConfigError
from prli_controller.config.load import load_config
from prli_controller.config.model import Config
from prli_controller.config.service import Address, Service
from prli_controller.core.saving.snapshot import StateMismatch
from prli_controller.daemon import endpoint
from prli_controller.daemon.engine import Engine
from prli_controller.daemon.notify import Notifier
from prli_controller.daemon.os_signals import on_signal
from prli_controller.daemon.runner import Runner
from prli_controller.daemon.shutdown import PATIENCE, wait_until
from prli_controller.errors import ServiceError
from prli_controller.journal import folder as data
from prli_controller.journal.reader import History
from prli_controller.journal.recorder import Recorder
from prli_controller.journal.schema import FILE_NAME
from prli_controller.journal.writer import Writer
from prli_controller.links.base import LinkError
from prli_controller.links.event_loop import run_with_links
from prli_controller.links.factory import create_links
from prli_controller.logs import background_logging

log = logging.getLogger(__name__)

# How long the journal's or the log's thread may keep a tick waiting for the interpreter.
_SWITCH_INTERVAL = 0.0002

Serving = Callable[[Runner, socket.socket, str | None], AbstractAsyncContextManager[None]]
"""Serves HTTP on a port, with a token, for as long as its block runs."""


def run_daemon(
    path: Path,
    duration: float | None,
    fresh: bool,
    serving: Serving,
    test_folder: Path | None = None,
) -> bool:
    """True if it stopped when asked to, and left the plant safe.

    With `test_folder` it keeps its data there and takes a free port, whatever the config says.
    """
    config = _load(path)
    token = endpoint.read_token(config.service)
    service = Service(listen="127.0.0.1:0", data=test_folder) if test_folder else config.service
    folder = data.data_folder(service, path.absolute())
    with background_logging(), data.locked(folder), endpoint.open_port(service) as port:
        if fresh and (kept := data.set_aside(folder)):
            log.info("the old state and history are kept in %s", kept)
        engine = _new_engine(config)
        try:
            resumed = resume(engine, folder)
        except ServiceError as error:
            raise ServiceError(
                f"{error}\nNothing was sent. `prli run --fresh` starts anew, and keeps "
                "the old state and history in a subfolder."
            ) from None
        url = Address(*port.getsockname()[:2]).url
        with data.announced(folder, url), _journal(engine, folder):
            origin = f"resumed {engine.loop.mode} from" if resumed else "new state in"
            greeting = f"{config.name} at {url}/, {origin} {folder}"
            return run_with_links(
                _serve(
                    engine,
                    path.resolve(),
                    lambda runner: serving(runner, port, token),
                    duration,
                    greeting,
                )
            )


def send_safe(path: Path) -> bool:
    """Ramp to `safe` from the last stored set-point. True if that was delivered."""
    config = _load(path)
    safe = {entry.name: entry.safe for entry in config.inputs if entry.safe is not None}
    folder = data.data_folder(config.service, path.absolute())
    with background_logging(), data.locked(folder), contextlib.ExitStack() as stack:
        if not safe:
            log.info("no input has a safe value, so there is nothing to send")
            return True
        engine, resumed = _new_engine(config), False
        try:
            resumed = resume(engine, folder, check=False)
        except ServiceError as error:
            log.warning("%s; sending the safe values without a ramp", error)
        if resumed:
            stack.enter_context(_journal(engine, folder))
        else:
            engine.recorder.call("adopt", engine.clock(), safe)
        return run_with_links(_only_shut_down(engine, path))


def resume(engine: Engine, folder: Path, check: bool = True) -> bool:
    """Take up the stored state, if there is one. Raises ServiceError if it cannot be used."""
    if not (folder / FILE_NAME).exists():
        return False
    with History(folder) as history:
        if check:
            history.check()
        state = history.state()
        engine.event_log.recent.extend(history.events(last=engine.event_log.recent.maxlen or 0))
    if state is not None:
        try:
            engine.recorder.restore(engine.clock(), state)
        except StateMismatch as error:
            raise ServiceError(f"{history.path} does not fit the config: {error}.") from None
    return state is not None


def _load(path: Path) -> Config:
    config = load_config(path)
    if not config.all_links:
        raise ConfigError(f"{path}: link: missing; add a [link] table that says where the plant is")
    return config


def _new_engine(config: Config) -> Engine:
    origin = time.monotonic()
    recorder = Recorder(0.0, config, build_loop(config))
    return Engine(config, recorder, lambda: time.monotonic() - origin)


@contextlib.contextmanager
def _journal(engine: Engine, folder: Path) -> Iterator[None]:
    writer = engine.recorder.writer = Writer(folder / FILE_NAME, engine.config.service.max_size)
    try:
        yield
    finally:
        try:
            engine.recorder.save(engine.clock(), sync=True)
        finally:
            writer.close()


async def _serve(
    engine: Engine,
    path: Path,
    http: Callable[[Runner], AbstractAsyncContextManager[None]],
    duration: float | None,
    greeting: str,
) -> bool:
    with contextlib.closing(Notifier()) as notifier:
        runner = Runner(engine, path, notifier)
        engine.attach(create_links(engine.config, engine))
        on_signal("SIGTERM", lambda: runner.stop("SIGTERM"))
        on_signal("SIGINT", lambda: runner.stop("SIGINT"))
        on_signal("SIGHUP", runner.reload_soon)
        sys.setswitchinterval(_SWITCH_INTERVAL)
        gc.freeze()  # else a full collection walks every imported module, for tens of milliseconds
        async with http(runner), runner.linked():
            engine.event_log.event("started", greeting)
            try:
                await runner.control(duration)
            except Exception as error:
                runner.fail(error)
            return _outcome(runner, await runner.shut_down())


async def _only_shut_down(engine: Engine, path: Path) -> bool:
    with contextlib.closing(Notifier()) as notifier:
        runner = Runner(engine, path, notifier)
        engine.attach(create_links(engine.config, engine))
        runner.stop("prli safe")
        async with runner.linked():
            await wait_until(lambda: not engine.cut_off or runner.failure, 2 * PATIENCE)
            await wait_until(lambda: not engine.unknown or runner.failure, PATIENCE)
            engine.unknown.clear()  # A silent device is no reason to withhold safe values.
            return _outcome(runner, await runner.shut_down())


def _outcome(runner: Runner, left_safe: bool) -> bool:
    if isinstance(runner.failure, LinkError):
        raise runner.failure
    return left_safe and runner.failure is None
