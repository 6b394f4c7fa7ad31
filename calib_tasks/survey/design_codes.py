"""The codes of strata, clusters and households, in which a slip of spelling makes a group that was never drawn."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib_tasks import editions
from calib_tasks.notices import WarningNotice
from calib_tasks.tables import Codes
from calib_tasks.tables.cells import flags, trimmed
from calib_tasks.tables.codes import IntegerValues, TextValues

_MISSING_WORDS = r"^(na|n/a|#n/a|nan|<na>|none|null|\.[a-z_]?)$"


def cluster_codes(codes: Codes, where: str, edition: int) -> tuple[Codes, list[str]]:
    """With the spellings of one number joined. There may be millions, so Arrow does the work."""
    if isinstance(codes.values, IntegerValues):
        return codes, []
    texts = _texts(codes)
    if pc.all(pc.ascii_is_decimal(texts)).as_py() and not pc.any(pc.starts_with(texts, "0")).as_py():
        return codes, []
    notices: list[str] = list(missing_words(codes, where))
    if edition > editions.FIRST:
        # Not exactly three zeros: 1.000 may be a thousand.
        tidy = pc.replace_substring_regex(trimmed(texts), r"^(-?[0-9]+)\.(0{1,2}|0{4,})$", r"\1").dictionary_encode()
        if len(tidy.dictionary) < len(texts):
            notices.append(f"{where}: codes that differ only in padding or a trailing .0 were read as one.")
            texts, index = tidy.dictionary, np.append(tidy.indices.to_numpy(), -1).astype(np.intp)[codes.index]
            codes = Codes(index, TextValues(texts), codes.labels)
    return codes, [*notices, *twins(codes, where)]


def twins(codes: Codes, where: str) -> Iterator[WarningNotice]:
    """Codes that may be one number in two spellings, as 3 and 03, `3,0`, or R's 1e+05 and 100000."""
    if isinstance(codes.values, IntegerValues):
        return
    texts = pc.replace_substring_regex(pc.utf8_lower(_texts(codes)), r"^0*([0-9]+)([.,]0+)?$", r"\1")
    if (powers := flags(pc.match_substring_regex(texts, r"^[1-9](\.[0-9]+)?e\+[01][0-9]$"))).any():
        written_out = [f"{float(text):.0f}" for text in texts.filter(powers).to_pylist()]
        texts = pc.replace_with_mask(texts, powers, pa.array(written_out, texts.type))
    loose = texts.dictionary_encode().indices.to_numpy()
    if len(shared := np.flatnonzero(np.bincount(loose) > 1)):
        one, other = (codes.values[at] for at in np.flatnonzero(loose == shared[0])[:2])
        text = f"{where}: {one!r} and {other!r} were read as two groups. If they are one, spell them alike."
        yield WarningNotice("spelt-two-ways", text)


def missing_words(codes: Codes, where: str) -> Iterator[WarningNotice]:
    if isinstance(codes.values, IntegerValues):
        return
    texts = trimmed(_texts(codes))
    for word in texts.filter(flags(pc.match_substring_regex(texts, _MISSING_WORDS, ignore_case=True))).to_pylist()[:1]:
        # Among the likes of EU and AS, NA is North America.
        if word != "NA" or not all(re.fullmatch("[A-Z]{2,5}", text) for text in texts[:1000].to_pylist()):
            yield WarningNotice(
                "missing-as-code",
                f"{where}: the units with {word!r} were read as one group of the design. If it means missing, "
                "give them their true codes.",
            )


def _texts(codes: Codes) -> pa.Array:
    return codes.values.texts if isinstance(codes.values, TextValues) else pa.array(codes.values, pa.large_string())
