"""Which legacy code pages make sense of some lines.

A table has few words, too few for letter statistics alone: charset-normalizer takes short French lists for Baltic or
Chinese. So pages are first ruled out by spelling, and statistics only choose among those that are left.
"""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from itertools import pairwise

from calib_tasks.tables.keys import loose_key

_WESTERN = "cp1252"
_LATIN_PAGES = [_WESTERN, "cp1250", "cp1254", "cp1257", "iso8859_2", "cp850", "mac_roman"]
_OTHER_SCRIPTS = {
    "cp1251": "CYRILLIC",
    "koi8_r": "CYRILLIC",
    "cp866": "CYRILLIC",
    "cp1253": "GREEK",
    "cp1255": "HEBREW",
    "cp1256": "ARABIC",
    "cp874": "THAI",
}
# Each with the standard set of everyday characters to which real text mostly keeps.
_EAST_ASIAN = {"cp932": "euc_jp", "euc_jp": "euc_jp", "gb18030": "gb2312", "cp950": "big5", "cp949": "euc_kr"}
_FIRST_RARE = {"euc_jp": b"\xd0", "gb2312": b"\xd8", "big5": b"\xc7", "euc_kr": b"\xc9"}
_WESTERN_ALPHABETS = [
    *("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñüºª", "áàâãçéêíóôõúºª", "àèéìòù", "àçèéíïòóúü", "åäöé", "æøåé", "éèëïöü"),
]
_ALPHABETS = [
    *_WESTERN_ALPHABETS,
    *("áðéíóúýþæö", "ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    *("çğıİöşüâî", "ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
]
_SIGNS = set("€£¥°§©®™±×µ²³½«»„“”‘…•¿¡")
_JOINERS = set("’´–—·\xa0")
_WORD = re.compile(r"[^\x00-@\[-`{-\x7f]+")
_MISSPELT = re.compile(r"ñ[^\W\daeiouáéíóú]|^[ãðń]|[ňľťď][ňľťď]")
_NOT_WESTERN = re.compile(r"ç[b-df-np-tv-z]|ñ$|[ºª][a-z]|[ðþý]|õ(?!e)|[aeo]è[a-z]")
_APOSTROPHE_OR_DASH = re.compile(r"’(s|t|re|ve|ll)$|\b[dlDLO]’|[–—](?![a-z])|[£€°]")
_MOST_WORDS = 400
_TOLERATED = 0.1


def likely_code_pages(lines: list[bytes], expected: Collection[str]) -> list[str]:
    """The pages that may be meant, each with a different reading. One page alone is an answer."""
    sample = b"\n".join(lines)
    readings: dict[str, str] = {}
    for page in [*_LATIN_PAGES, *_OTHER_SCRIPTS, *_EAST_ASIAN]:
        with suppress(UnicodeError):
            if (text := sample.decode(page)) not in readings.values():
                readings[page] = text
    words = {page: _words(text) for page, text in readings.items()}
    named = _with_most_expected(readings, expected)
    if len(named) == 1:
        return named
    pages = [page for page in named or readings if _is_spelt_well(page, words[page])] or named

    latin = [page for page in pages if page in _LATIN_PAGES]
    is_western = _WESTERN in latin and _reads_as_western(words[_WESTERN])
    if is_western and _one_alphabet(_letters(words[_WESTERN]), _WESTERN_ALPHABETS):
        return [_WESTERN]
    if latin and len(latin) == len(pages):
        one_language = [page for page in latin if _one_language(_letters(words[page]))]
        return one_language or ([_WESTERN] if is_western else latin)
    return pages if len(pages) < 2 else _by_statistics(pages, words)


def _words(text: str) -> list[str]:
    return [word for word in dict.fromkeys(_WORD.findall(text)) if not word.isascii()][:_MOST_WORDS]


def _with_most_expected(readings: dict[str, str], expected: Collection[str]) -> list[str]:
    keys = [loose_key(word) for word in expected if not word.isascii()]
    heads = {page: loose_key(text[:20_000]) for page, text in readings.items()} if keys else {}
    found = {page: sum(key in head for key in keys) for page, head in heads.items()}
    return [page for page, count in found.items() if count and count == max(found.values())]


def _letters(words: list[str]) -> set[str]:
    letters = {letter for word in words for letter in word if letter.isalpha() and not letter.isascii()}
    return {letter if letter == "İ" else letter.lower() for letter in letters - _SIGNS}


def _one_alphabet(letters: set[str], alphabets: list[str]) -> bool:
    return any(letters <= set(alphabet) for alphabet in alphabets)


def _one_language(letters: set[str]) -> bool:
    # Icelandic without its accented vowels is Turkish in the wrong page.
    return _one_alphabet(letters, _ALPHABETS) and not letters <= set("ðþýö")


def _reads_as_western(words: list[str]) -> bool:
    """Windows-1252 is by far the commonest, so it wins wherever it reads naturally."""
    if not _letters(words):
        # Signs alone, inside or at the end of words, are more likely the letters of another page.
        return not any(re.search("[A-Za-z]", word) for word in words if not _APOSTROPHE_OR_DASH.search(word))
    if not any(len(word) > 2 and re.search("[A-Za-z]", word) for word in words):
        return False
    return not any(_NOT_WESTERN.search(word.lower()) for word in words)


def _is_spelt_well(page: str, words: list[str]) -> bool:
    if page in _EAST_ASIAN:
        return _is_everyday_east_asian(page, words)
    return sum(not _is_word(page, word) for word in words) <= _TOLERATED * len(words)


def _is_word(page: str, word: str) -> bool:
    parts = "".join(" " if character in _JOINERS else character for character in word).split()
    return all(_is_plain_word(page, part.lstrip("«„“‘¿¡°µ").rstrip("»“”…®™²³€")) for part in parts)


def _is_plain_word(page: str, word: str) -> bool:
    if word.isascii() or word in _SIGNS:
        return True
    if not all(unicodedata.category(character)[0] in "LM" for character in word):
        return False
    if any(before.islower() and after.isupper() for before, after in pairwise(word)):
        return False
    if len(word) > 3 and word[:2].isupper() and word[-2:].islower():
        return False
    if page in _OTHER_SCRIPTS:
        in_script = all(unicodedata.name(character, "").startswith(_OTHER_SCRIPTS[page]) for character in word)
        return in_script and not re.search(r"[ςךםןףץة].|^[ьъыЬЪЫ]|..σ$", word)
    mostly_accents = len(word) > 1 and not re.search("[A-Za-z]", word)
    return not mostly_accents and not _MISSPELT.search(word.lower()) and _one_alphabet(_letters([word]), _ALPHABETS)


def _is_everyday_east_asian(page: str, words: list[str]) -> bool:
    if sum(bool(re.search("[a-z]", word)) for word in words) > len(words) / 2:
        return False
    standard = _EAST_ASIAN[page]
    characters = [character for word in words for character in word if not character.isascii()]
    stored = [character.encode(standard, "replace") for character in characters]
    everyday = sum(len(pair) == 2 and b"\xa1" <= pair < _FIRST_RARE[standard] for pair in stored)
    return everyday >= (1 - 2 * _TOLERATED) * len(characters)


def _by_statistics(pages: list[str], words: dict[str, list[str]]) -> list[str]:
    from charset_normalizer import from_bytes

    coherence = {}
    for page in pages:
        text = " ".join(words[page])
        match = from_bytes(text.encode(page), cp_isolation=[page], preemptive_behaviour=False).best()
        coherence[page] = match.coherence - match.chaos if match else 0.0
    ranked = sorted(pages, key=lambda page: -coherence[page])
    is_clear = coherence[ranked[0]] >= max(0.3, coherence[ranked[1]] + 0.2)
    return ranked[:1] if is_clear else ranked
