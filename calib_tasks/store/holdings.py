"""Which of an entry's files are microdata, and which objects the entries of all names still need."""

from collections import defaultdict
from dataclasses import dataclass

from calib_tasks.store.claims import claimed_paths
from calib_tasks.store.details import DETAILS
from calib_tasks.store.encoding import Damaged
from calib_tasks.store.files import Files
from calib_tasks.store.layout import NAMES, object_path
from calib_tasks.store.ledger import Ledger
from calib_tasks.store.log import ATTEMPTS, DRAFTS, Log, names_by_folder, place_of
from calib_tasks.store.models import Entry, FileRef

# Whatever is not listed counts as microdata, so an output that is added later errs on the safe side.
FIGURES = frozenset(
    {
        f"{table}.parquet"
        for table in ("estimates", "changes", "covariance", "margins", "parameters", "replicate_scales", "results")
    }
    | {"recipe.yaml", "study.yaml", "tables.html", "tables.xlsx"}
)


@dataclass(frozen=True)
class Use:
    """A file of an entry."""

    role: str
    logical_name: str
    ref: FileRef

    @property
    def is_microdata(self) -> bool:
        return self.role != "output" or self.logical_name not in FIGURES

    @property
    def path(self) -> str:
        return object_path(self.ref)


def uses_of(entry: Entry) -> list[Use]:
    roles = {"input": entry.inputs, "output": entry.outputs, "file": {DETAILS: entry.details} if entry.details else {}}
    return [Use(role, logical_name, ref) for role, refs in roles.items() for logical_name, ref in refs.items()]


def all_ledgers(files: Files) -> list[Ledger]:
    ledgers = []
    for folder, name in names_by_folder(files).items():
        if name is None:
            raise Damaged(f"No record in {files.locate(folder)} is legible, so nothing tells which files it needs.")
        ledgers.append(Ledger(Log(files, name)))
    return ledgers


class Holdings:
    """`needers` says who needs each object. `complete` is false if a record is lost, whose needs nobody knows."""

    def __init__(self, files: Files) -> None:
        # Claims first: a writer drops its claim only after its record is there.
        self.claimed = claimed_paths(files)
        self.needers: dict[str, list[str]] = defaultdict(list)
        ledgers = all_ledgers(files)
        for ledger in ledgers:
            for entry in ledger.entries:
                erased = ledger.erasure(entry)
                for path in {use.path for use in uses_of(entry) if not (erased and use.is_microdata)}:
                    self.needers[path].append(f"{place_of(entry)} of {entry.name!r}")
        receipted = {path.rpartition("/receipts/")[0] for path in files.walk(NAMES) if path.endswith(".sha256")}
        self.complete = receipted <= {ledger.log.folder for ledger in ledgers} and all(map(_has_all_records, ledgers))

    def holds(self, path: str) -> bool:
        return path in self.claimed or path in self.needers


def _has_all_records(ledger: Ledger) -> bool:
    log = ledger.log
    return len(ledger.numbers.present) == ledger.numbers.newest and all(
        set(log.receipted(kind)) <= set(log.listed(kind)) for kind in (ATTEMPTS, DRAFTS)
    )
