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
from pathlib import Path
from typing import NoReturn

_LOCK_SECONDS = 300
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


async def _serve(own_database: str = "") -> None:
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if settings.api.url:
        return

    import uvicorn
    from prefect.server.api.server import create_app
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

    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error", lifespan="on"))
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
