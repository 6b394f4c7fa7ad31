"""Prefect's server as a child process. Prints its port when ready, and ends when its standard input closes.

Where the user's database is at another revision, it takes one of its own, whose path it prints after the port.

It is run as a script, beside a parent that is still importing. Prefect's own temporary server can start only after
those imports, outlives a killed parent, and writes to the terminal.
"""

import asyncio
import gc
import os
import socket
import sqlite3
import sys
import threading
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import Any, NoReturn

_LOCK_SECONDS = 300
EVERY_RUNS_ROUTES = ("/flows", "/flow_runs", "/task_runs", "/logs", "/artifacts", "/events", "/csrf-token", "/admin")
_migrating = threading.Lock()


def _end_with_parent() -> None:
    sys.stdin.read()
    with _migrating:
        os._exit(0)


def _start_again_on(database: Path) -> NoReturn:
    """Prefect reads its settings as it is imported."""
    os.dup2(_TO_PARENT, 1)
    os.environ.pop("PREFECT_API_DATABASE_CONNECTION_URL", None)
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{database}"
    os.execv(sys.executable, [sys.executable, "-P", __file__, str(database)])


def _hash_settings_cheaply(settings: Any) -> None:
    """Prefect writes out all its settings nine times as a server starts, which takes half as long as importing it."""
    kind = type(settings)
    written, hashed = cache(partial(kind.to_environment_variables, settings)), kind.hash_key
    write = kind.to_environment_variables
    kind.hash_key = lambda self: "initial" if self is settings else hashed(self)
    kind.to_environment_variables = lambda self, **how: dict(written(**how) if self is settings else write(self, **how))


async def _serve(own_database: str = "") -> None:
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        return
    _hash_settings_cheaply(settings)

    import uvicorn
    from prefect.server.api import server as api
    from prefect.server.database import provide_database_interface

    from calib_tasks.orchestration.database import installed_revision, stored_revision

    settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Two first runs must not both create the tables. An empty database is a file lock on any platform.
    with closing(sqlite3.connect(settings.home / "calib.lock", timeout=_LOCK_SECONDS)) as lock:
        lock.execute("BEGIN EXCLUSIVE")
        stored = await stored_revision()
        if stored is None or own_database:
            with _migrating:
                await provide_database_interface().create_db()
        elif stored != (installed := installed_revision()):
            lock.rollback()
            _start_again_on(settings.home / f"calib-{installed}.db")

    # FastAPI prepares each router that a request passes, so those that every run needs go first.
    routers: Any = tuple(sorted(api.API_ROUTERS, key=lambda router: router.prefix not in EVERY_RUNS_ROUTES))
    api.API_ROUTERS = routers
    gc.freeze()  # Or the collection in `create_app` would look at all that was imported.
    server = uvicorn.Server(
        uvicorn.Config(api.create_app(ephemeral=True, final=True), log_level="error", lifespan="on")
    )
    listener = socket.create_server(("127.0.0.1", 0))
    # Accepted connections inherit this. Without it each answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    serving = asyncio.create_task(server.serve([listener]))
    while not (server.started or serving.done()):
        await asyncio.sleep(0.02)
    gc.freeze()
    gc.enable()
    if server.started:
        os.write(_TO_PARENT, b"%d %s\n" % (listener.getsockname()[1], os.fsencode(own_database)))
    await serving


if __name__ == "__main__":
    gc.disable()
    _TO_PARENT = os.dup(1)
    os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        asyncio.run(_serve(*sys.argv[1:]))
    except Exception as error:
        print(f"\n{type(error).__name__}: {str(error).partition(chr(10))[0]}", file=sys.stderr, flush=True)
    os._exit(1)
