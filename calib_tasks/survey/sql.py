"""A query's rows as Parquet. The database is only read, and its URL goes no further than this file."""

import os
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy
from sqlalchemy import exc
from sqlalchemy.pool import NullPool

from calib_tasks import limits
from calib_tasks.errors import CalibError, counted
from calib_tasks.expressions.variables import VARIABLE, filled, variables_in
from calib_tasks.locations import Unavailable, without_credentials
from calib_tasks.survey.parquet_folder import parquet_of
from calib_tasks.tables.cells import cell_text

_TOKEN = re.compile(
    rf"""(?P<comment>--[^\n]*|/\*.*?\*/)|(?P<text>'(?:[^']|'')*')|(?P<name>"[^"]*"|`[^`]*`)
    |(?P<variable>(?<![\w.]){VARIABLE.pattern}(?![\w.]))|(?P<word>[\w{{}}]+)|.""",
    re.DOTALL | re.VERBOSE,
)
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]*[1-9])?")
_READ_ONLY_TRANSACTIONS = ("postgresql", "mysql", "mariadb", "oracle")
_SQLITE_READS = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE)
# Classes of SQLSTATE: the connection, a deadlock, the server's resources, a lock, and a shutdown or time limit.
_PASSING_STATES = ("08", "40", "53", "55P03", "57")
_REFUSED_LOGIN = re.compile(
    r"(?i)authentication failed|no password|does not exist|access denied|pg_hba|unknown database"
)
_CONNECT_SECONDS = 30
_BATCH_ROWS = 50_000


def query_bytes(sql: str, connection: str, variables: Mapping[str, str]) -> bytes:
    """`connection` names the environment variable that holds the URL."""
    statement, parameters, bare, is_ordered = _bound(sql, variables)
    url = _url(connection)
    with _read_only(url, connection) as database:
        try:
            if url.get_backend_name() == "sqlite":
                _require_same_as_numbers(database, statement, parameters, bare)
            result = database.execution_options(stream_results=True).execute(sqlalchemy.text(statement), parameters)
            names, columns = list(result.keys()), [list[Any]() for _ in result.keys()]  # noqa: SIM118 (not a dict)
            for batch in result.partitions(_BATCH_ROWS):
                for column, cells in zip(columns, zip(*batch, strict=True), strict=True):
                    column.extend(cells)
                limits.require(len(columns[0]), limits.ROWS, f"The number of rows of the query on {connection}")
        except exc.SQLAlchemyError as error:
            raise _query_fault(error, url, connection) from None
    table = pa.table(list(map(_array, columns)), names=[str(position) for position in range(len(names))])
    if names and not is_ordered:
        # A database may give the same rows in any order.
        table = table.take(pc.sort_indices(table, [(name, "ascending") for name in table.column_names]))
    return parquet_of(table.rename_columns(names))


def _bound(sql: str, variables: Mapping[str, str]) -> tuple[str, dict[str, str], list[str], bool]:
    """The one statement, its parameters, those of them that stand outside quotes, and whether it orders its rows."""
    bare: list[str] = []
    parts: list[str] = []
    parameters: dict[str, str] = {}
    outer_words, depth = [], 0
    for token in _TOKEN.finditer(sql):
        kind, text = token.lastgroup, token[0]
        if kind == "variable" or (kind == "text" and (";" in text or variables_in(text))):
            name = f"value_{len(parameters)}"
            parameters[name] = filled(text[1:-1].replace("''", "'") if kind == "text" else text, variables)
            parts.append(f" :{name} ")
            bare += [name] * (kind == "variable")
        elif kind != "comment" and variables_in(text):
            raise CalibError(
                f"In `sql`, a variable stands in the name {text}. It can only be a value.",
                advice="Query a view that holds all periods, with `WHERE period = {period}`.",
            )
        else:
            parts.append(" " if kind == "comment" else text.replace(":", r"\:"))
        depth += (text == "(") - (text == ")")
        outer_words += [text.lower()] if kind == "word" and not depth else []
    statement = "".join(parts).strip().rstrip("; \t\r\n")
    if ";" in statement or not re.match(r"(?i)[(\s]*(select|with|values|table)\b", statement):
        raise CalibError("`sql` must be one query, which starts with SELECT or WITH.")
    return statement, parameters, bare, "order by" in " ".join(outer_words)


def _require_same_as_numbers(
    database: sqlalchemy.Connection, statement: str, parameters: Mapping[str, str], bare: Sequence[str]
) -> None:
    """Beside anything but a typed column SQLite leaves text as it is, and holds it greater than every number."""
    if not (numbers := {name: float(parameters[name]) for name in bare if _PLAIN_NUMBER.fullmatch(parameters[name])}):
        return
    typed = {name: int(number) if number.is_integer() else number for name, number in numbers.items()}
    count = sqlalchemy.text(f"SELECT count(*) FROM ({statement})")
    as_text, as_numbers = (database.scalar(count, given) for given in (parameters, {**parameters, **typed}))
    if as_numbers and as_numbers != as_text:
        raise CalibError(
            f"`sql` gives {counted(as_text or 0, 'row')} if its variables are text, "
            f"and {as_numbers:,} if they are numbers.",
            advice="Say which: '{year}' is text, and CAST({year} AS NUMERIC) is a number.",
        )


def _url(connection: str) -> sqlalchemy.URL:
    advice = "Set it to the database's SQLAlchemy URL, such as postgresql+psycopg://USER:PASSWORD@HOST/DATABASE."
    if not os.environ.get(connection):
        raise CalibError(f"The environment variable {connection}, which `connection` names, is not set.", advice=advice)
    try:
        return sqlalchemy.make_url(os.environ[connection])
    except (exc.ArgumentError, ValueError):
        raise CalibError(f"The environment variable {connection} holds no URL of a database.", advice=advice) from None


@contextmanager
def _read_only(url: sqlalchemy.URL, connection: str) -> Iterator[sqlalchemy.Connection]:
    """The database itself refuses any change, and nothing is ever committed."""
    backend, database = url.get_backend_name(), None
    if backend not in ("sqlite", *_READ_ONLY_TRANSACTIONS):
        raise CalibError(
            f"The database in {connection} is of a kind that cannot be held to reading.",
            advice="Use SQLite, PostgreSQL, MySQL, MariaDB or Oracle, or export the rows as Parquet.",
        )
    try:
        if backend == "sqlite":
            engine = sqlalchemy.create_engine("sqlite://", creator=lambda: _sqlite(url), poolclass=NullPool)
        else:
            if url.get_driver_name().startswith("psycopg") and "connect_timeout" not in url.query:
                url = url.update_query_dict({"connect_timeout": str(_CONNECT_SECONDS)})
            engine = sqlalchemy.create_engine(url, poolclass=NullPool)
        database = engine.connect()
        if backend == "sqlite":
            own: Any = database.connection.driver_connection
            own.set_authorizer(lambda action, *_: sqlite3.SQLITE_OK if action in _SQLITE_READS else sqlite3.SQLITE_DENY)
        else:
            database.exec_driver_sql("SET TRANSACTION READ ONLY")
    except Exception as error:
        if database is not None:
            database.invalidate()
        raise _connection_fault(error, backend, connection) from None
    try:
        yield database
    finally:
        with suppress(exc.SQLAlchemyError):
            database.close()


def _sqlite(url: sqlalchemy.URL) -> sqlite3.Connection:
    path = Path((url.database or "").removeprefix("file:")).absolute()
    return sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)


def _connection_fault(error: Exception, backend: str, connection: str) -> CalibError:
    """The driver's own words name the host and the user, so they are not repeated."""
    problem = f"Cannot connect to the database in {connection}"
    if isinstance(error, ImportError | exc.NoSuchModuleError):
        advice = "Install it. For PostgreSQL: pip install 'psycopg[binary]', and start the URL with postgresql+psycopg."
        return CalibError(f"{problem}: the driver that its URL names is not installed.", advice=advice)
    if backend == "sqlite":
        return CalibError(f"{problem}: its file cannot be opened.", advice="Check the path in the URL.")
    if _REFUSED_LOGIN.search(str(error)):
        return CalibError(f"{problem}: the server refused the user, the password or the database's name.")
    if isinstance(error, exc.OperationalError | exc.InterfaceError | OSError):
        return Unavailable(f"{problem}: the connection failed.", advice="Check the address, and try again.")
    return CalibError(f"{problem}: its URL cannot be used ({type(error).__name__}).")


def _query_fault(error: exc.SQLAlchemyError, url: sqlalchemy.URL, connection: str) -> CalibError:
    cause = getattr(error, "orig", None) or error
    state = str(getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None) or "")
    is_locked = getattr(cause, "sqlite_errorcode", None) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
    if getattr(error, "connection_invalidated", False) or state.startswith(_PASSING_STATES) or is_locked:
        return Unavailable(f"The database in {connection} was lost or busy during the query.", advice="Try again.")
    words = without_credentials(str(cause).partition("\n")[0])
    for secret in filter(None, [url.password, url.host]):
        words = words.replace(secret, "***")
    return CalibError(f"The database in {connection} refused the query.", [words], "Correct `sql`. It may only read.")


def _array(cells: Sequence[Any]) -> pa.Array:
    """Whole decimals are often codes, so they keep every digit. What has no plain type becomes text."""
    if isinstance(next((cell for cell in cells if cell is not None), None), Decimal):
        is_whole = all(cell is None or (cell.is_finite() and cell == cell.to_integral()) for cell in cells)
        cells = [None if cell is None else int(cell) if is_whole else float(cell) for cell in cells]
    with suppress(pa.ArrowException, OverflowError, TypeError):
        array = pa.array(cells)
        if pa.types.is_string(array.type) or (pa.types.is_primitive(array.type) and not pa.types.is_null(array.type)):
            return array
    return pa.array([None if cell is None else cell_text(cell) for cell in cells], pa.large_string())
