"""Prefect's database. A server migrates the one it finds, after which an older server no longer starts on it."""

import re

from prefect.server.database import provide_database_interface
from sqlalchemy import Connection, inspect, text


def installed_revision() -> str:
    """The revision to which the installed Prefect would bring the database. Alembic would import every script."""
    scripts = "\n".join(path.read_text("utf-8") for path in provide_database_interface().orm.versions_dir.glob("*.py"))
    revisions, followed = (
        {revision for value in re.findall(statement, scripts) for revision in re.findall(r"""["'](\w+)["']""", value)}
        for statement in (rf"(?m)^{name}\b.*?= (\([^)]*\)|.*)" for name in ("revision", "down_revision"))
    )
    (head,) = revisions - followed
    return str(head)


async def stored_revision() -> str | None:
    """None for a database without tables."""
    engine = await provide_database_interface().engine()
    try:
        async with engine.connect() as connection:
            return await connection.run_sync(_revision)
    finally:
        await engine.dispose()


def _revision(connection: Connection) -> str | None:
    if "alembic_version" in (tables := inspect(connection).get_table_names()):
        return " ".join(connection.scalars(text("select version_num from alembic_version")))
    return "" if tables else None
