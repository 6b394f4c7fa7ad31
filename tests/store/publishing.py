"""Small publications, and publishers in processes of their own."""

import subprocess
import sys
from pathlib import Path

from calib_tasks.store import Record, Store

NAME = "survey"
CHECKOUT = Path(__file__).parents[2]


def publish(store, label="a", name=NAME, key=None):
    return store.publish(
        Record(name=name, variables={"label": label}),
        {"sample.csv": b"id\n1\n"},
        {"weights.csv": f"weights {label}".encode()},
        finish=lambda version, earlier: {"report.html": f"{label}: {version} after {len(earlier)}".encode()},
        key=key,
    )


def stored_files(root):
    return sorted(path for path in root.rglob("*") if path.is_file())


def python(code, *arguments, **options):
    return subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], cwd=CHECKOUT, text=True, **options)


def publish_on_signal():
    location, label, key = sys.argv[1:]
    store = Store(location)
    store.history(NAME)
    print("ready", flush=True)
    sys.stdin.readline()
    print(publish(store, label, key=key or None).version)


def race(location, key="", count=8):
    """The versions that `count` processes get, when all start publishing at one signal."""
    code = "from tests.store.publishing import publish_on_signal; publish_on_signal()"
    racers = [python(code, location, n, key, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for n in range(count)]
    try:
        assert [racer.stdout.readline() for racer in racers] == ["ready\n"] * count
        for racer in racers:
            print(file=racer.stdin, flush=True)
        return sorted(int(racer.communicate(timeout=300)[0]) for racer in racers)
    finally:
        for racer in racers:
            racer.kill()
            racer.wait()
