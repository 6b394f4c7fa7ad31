"""Prefect's database. A server migrates the one it finds, after which an older server no longer starts on it."""

from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from prefect.server.database import provide_database_interface
from sqlalchemy import Connection, inspect


def installed_revision() -> str:
    """The revision to which the installed Prefect would bring the database."""
    scripts = provide_database_interface().orm.versions_dir
    (head,) = ScriptDirectory(str(scripts), version_locations=[str(scripts)]).get_heads()
    return head


async def stored_revision() -> str | None:
    """None for a database without tables."""
    engine = await provide_database_interface().engine()
    try:
        async with engine.connect() as connection:
            return await connection.run_sync(_revision)
    finally:
        await engine.dispose()


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).get_table_names():
        return None
    return " ".join(MigrationContext.configure(connection).get_current_heads())
