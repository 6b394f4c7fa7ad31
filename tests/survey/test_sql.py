import io
import socket
import sqlite3
import traceback
from contextlib import closing

import pandas as pd
import pytest
import sqlalchemy

from calib_tasks import CalibError, weigh
from calib_tasks.locations import Unavailable
from calib_tasks.pipeline import Inputs
from calib_tasks.survey.sql import query_bytes
from tests.postgres import PASSWORD, postgres_server
from tests.servers import LOOPBACK

UNITS = """(1, 2024, 'F', '2024-01', 1.5, 10), (2, 2024, 'M', '2024-01', 2.5, NULL),
    (9007199254740993, 2024, 'F', '2024-02', 4, 30), (4, 2023, 'O''N', '2023-01', 1, 40)"""


@pytest.fixture(scope="module")
def postgres_url():
    import psycopg  # noqa: F401

    with postgres_server() as url:
        yield url


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path, monkeypatch):
    """Runs a statement on a database that has a table of units, and whose URL is in DB."""
    is_sqlite = request.param == "sqlite"
    url = f"sqlite:///{tmp_path}/units.db" if is_sqlite else request.getfixturevalue("postgres_url")
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)

    def run(statement):
        with engine.begin() as connection:
            result = connection.exec_driver_sql(statement)
            return result.all() if result.returns_rows else None

    run("DROP TABLE IF EXISTS units")
    run("CREATE TABLE units (id NUMERIC(20), year INTEGER, sex TEXT, period TEXT, w NUMERIC(5, 2), y INTEGER)")
    run(f"INSERT INTO units VALUES {UNITS}")
    monkeypatch.setenv("DB", url)
    return run


only_postgres = pytest.mark.parametrize("database", ["postgresql"], indirect=True)


def ids(sql, **variables):
    inputs = Inputs.of({"name": "n", "sample": {"sql": sql, "connection": "DB"}}, variables=variables)
    return inputs.sample(["id"]).ids("id").tolist()


def test_a_sample_and_its_totals_come_from_queries(database):
    totals = {"sql": "SELECT sex, 10 * SUM(w) AS total FROM units WHERE year = {year} GROUP BY sex", "connection": "DB"}
    recipe = {
        "name": "n",
        "sample": {"sql": "SELECT * FROM units WHERE year = {year};", "connection": "DB", "id": "id"},
        "design": {"weight": "w"},
        "steps": [{"calibrate": {"method": "greg", "terms": "sex", "totals": [totals]}}],
        "estimates": [{"name": "y", "total": "y", "missing": "omit"}],
    }
    result = weigh(recipe, variables={"year": 2024})
    assert result.weights["id"].tolist() == [1, 2, 2**53 + 1]
    assert result.weights["weight"].tolist() == pytest.approx([15, 25, 40])
    assert result.estimates["estimate"].tolist() == pytest.approx([1350])


def test_variables_are_values(database):
    assert ids("SELECT id FROM units WHERE period = '{year}-01' -- the first; not {other}", year=2024, other=1) == [
        1,
        2,
    ]
    assert ids("SELECT id FROM units WHERE sex = {sex} AND period LIKE '%-01' AND ':a;' <> ''", sex="O'N") == [4]
    with pytest.raises(CalibError, match="has no rows"):
        ids("SELECT id FROM units WHERE sex = '{sex}'", sex="F' OR 'a' = 'a")
    with pytest.raises(CalibError, match="can only be a value"):
        ids("SELECT id FROM units_{year}", year=2024)


def test_the_same_rows_give_the_same_bytes(database):
    before = query_bytes("SELECT * FROM units", "DB", {})
    database("DELETE FROM units WHERE id = 1")
    assert query_bytes("SELECT * FROM units", "DB", {}) != before
    database("INSERT INTO units VALUES (1, 2024, 'F', '2024-01', 1.5, 10)")
    assert query_bytes("SELECT * FROM units", "DB", {}) == before
    assert ids("SELECT id FROM units WHERE id < 9 ORDER BY id DESC") == [4, 2, 1]


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM units RETURNING id",
        "SELECT 1; COMMIT; DELETE FROM units",
        "WITH one AS (SELECT 1) DELETE FROM units RETURNING id",
        "WITH gone AS (DELETE FROM units RETURNING id) SELECT * FROM gone",
    ],
)
def test_a_query_cannot_write(database, sql):
    with pytest.raises(CalibError, match=r"must be one query|refused the query"):
        ids(sql)
    assert database("SELECT COUNT(*) FROM units") == [(4,)]


@only_postgres
def test_a_function_cannot_write_either(database):
    # A sequence is not rolled back, so only a read-only transaction keeps it.
    database("CREATE SEQUENCE counter")
    with pytest.raises(CalibError, match="read-only transaction"):
        ids("SELECT nextval('counter') AS id")
    assert database("SELECT nextval('counter')") == [(1,)]


@only_postgres
def test_postgres_types_and_casts(database):
    sql = "SELECT {day}::date + 1 AS day, true AS flag, '[1]'::json AS tree, NULL::int AS none, w FROM units LIMIT 1"
    inputs = Inputs.of({"name": "n", "sample": {"sql": sql, "connection": "DB"}}, variables={"day": "2024-02-28"})
    table = inputs.sample(())
    assert [list(table.codes(name).values) for name in table.columns] == [
        ["2024-02-29"],
        ["true"],
        ["[1]"],
        [],
        ["1.5"],
    ]


@only_postgres
def test_a_lost_connection_can_pass(database):
    with pytest.raises(Unavailable):
        ids("SELECT pg_terminate_backend(pg_backend_pid()) AS id")


def test_a_faulty_query_is_told_in_the_databases_words(database):
    with pytest.raises(CalibError, match="wieght") as refusal:
        ids("SELECT wieght FROM units")
    assert not isinstance(refusal.value, Unavailable)
    assert "wieght" not in refusal.value.summary


def test_connection_faults_never_show_the_url(postgres_url, monkeypatch, tmp_path):
    with socket.socket() as silent:
        silent.bind((LOOPBACK, 0))
        closed = sqlalchemy.make_url(postgres_url).set(port=silent.getsockname()[1]).render_as_string(False)
        for url, message, can_pass in [
            (closed, "the connection failed", True),
            (postgres_url.replace(PASSWORD, f"not-{PASSWORD}"), "refused the user", False),
            (postgres_url.replace("+psycopg", "+absent"), "not installed", False),
            (postgres_url.replace("postgresql+psycopg", "mssql"), "cannot be held to reading", False),
            (f"sqlite:///{tmp_path}/{PASSWORD}.db", "cannot be opened", False),
            (PASSWORD, "holds no URL", False),
            ("", "is not set", False),
        ]:
            monkeypatch.setenv("DB", url)
            with pytest.raises(CalibError, match=message) as refusal:
                ids("SELECT 1 AS id")
            shown = "".join(traceback.format_exception(refusal.value))
            assert isinstance(refusal.value, Unavailable) == can_pass
            assert PASSWORD not in shown and LOOPBACK not in shown
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"sql": "SELECT 1", "connection": f"postgresql://user:{PASSWORD}@{LOOPBACK}/db"}, "must name the environment"),
        ({"sql": "SELECT 1"}, "must name the environment"),
        ({"sql": "SELECT 1", "connection": "DB", "path": "a.csv"}, "either `path` or `sql`"),
        ({"connection": "DB", "path": "a.csv"}, "goes with `sql`"),
    ],
)
def test_a_query_is_declared_with_its_connection(sample, message):
    with pytest.raises(CalibError, match=message) as refusal:
        weigh({"name": "n", "sample": sample}, pd.DataFrame())
    assert PASSWORD not in str(refusal.value)


def test_totals_come_from_a_query_too(tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "register.db")) as database:
        pd.DataFrame({"sex": list("FFFMM")}).to_sql("people", database, index=False)
    monkeypatch.setenv("REGISTER", f"sqlite:///{tmp_path}/register.db")
    totals = {"sql": "SELECT sex, count(*) AS total FROM people GROUP BY sex", "connection": "REGISTER"}
    recipe = {"name": "counted", "steps": [{"calibrate": {"method": "greg", "terms": "sex", "totals": totals}}]}
    assert weigh(recipe, pd.DataFrame({"sex": list("FMM")})).weights["weight"].tolist() == pytest.approx([3, 1, 1])


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_a_variable_beside_an_expression_must_say_whether_it_is_a_number(database):
    def rows(value):
        query = f"SELECT id FROM units WHERE y * 1 < {value}"
        return len(pd.read_parquet(io.BytesIO(query_bytes(query, "DB", {"most": "35"}))))

    with pytest.raises(CalibError, match="3 rows if its variables are text, and 2 if"):
        rows("{most}")
    assert rows("CAST({most} AS NUMERIC)") == 2
