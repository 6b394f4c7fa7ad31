"""Small publications, and publishers in processes of their own."""

import subprocess
import sys
from pathlib import Path

from calib_tasks.store import Approval, Record, Store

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


def submit(store, label="a"):
    record = Record(name=NAME, fingerprint=label.encode().hex(), notices=["A notice"])
    return store.submit(record, {"sample.csv": label.encode()}, {}, lambda draft: {"report.html": draft.encode()})


def approve(store, who="reviewer", finish=lambda version, earlier: {"report.html": b"approved"}):
    draft = store.ledger(NAME).drafts[-1]
    return store.approve(draft, draft.record, Approval(name=who), finish)


def reject(store):
    return store.reject(store.ledger(NAME).drafts[-1], Approval(name="reviewer"))


def holds(store, content):
    return any(content in path.read_bytes() for path in stored_files(Path(store.location)))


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
    print((approve(store, label)[0] if store.ledger(NAME).drafts else publish(store, label, key=key or None)).version)


def race(location, key="", count=8):
    """The versions that `count` processes get, when all start publishing, or approving a draft, at one signal."""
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
