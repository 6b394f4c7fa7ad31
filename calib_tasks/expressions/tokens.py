"""An expression's text, respelled so that Python's parser reads it as pandas' `query` would."""

import math
import re
from bisect import bisect_right

from calib_tasks.errors import CalibError
from calib_tasks.expressions.tree import Column, Number, Text
from calib_tasks.tables.cells import EXACT_INTEGERS

_TOKEN = re.compile(
    r"""(?P<space>\s+)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<quoted>`[^`]+`)
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    |(?P<name>[^\W\d]\w*(?:\.\w+\b(?!\s*\())*)
    |(?P<sign>\*\*|//|[<>=!]=|[-+*/%<>&|~()\[\],.])""",
    re.VERBOSE | re.DOTALL,
)
_WORDS = {"and", "or", "not", "in", "if", "else", "is"}
# In pandas these bind as loosely as the words do.
_JOINERS = {"&": "and", "|": "or"}
_CONSTANTS = {"True": 1.0, "TRUE": 1.0, "true": 1.0, "False": 0.0, "FALSE": 0.0, "false": 0.0, "None": math.nan}
_ADVICE = {
    "=": "Write == to compare.",
    "!": "Write != or `not`.",
    "^": "Write ** for a power.",
    "{}": 'A variable stands inside quotes, as in year == "{year}".',
    "\"'`": "This quote is not closed.",
    "“”‘’„": "Use straight quotes.",
    "0123456789": "Put quotes around a code, and backquotes around a column's name.",
}
_EXCERPT = 30


class Tokens:
    """In `source`, every name and constant is a placeholder, so no name is reserved and none is normalized."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.leaves: dict[str, Column | Number | Text] = {}
        self._starts: list[int] = []
        self._offsets: list[int] = []
        words, position, offset = [], 0, 0
        while position < len(text):
            token = _TOKEN.match(text, position)
            if token is None:
                advice = next((advice for signs, advice in _ADVICE.items() if text[position] in signs), "")
                raise self._fault_at(position, advice or "Put backquotes around a name that holds such a sign.")
            if token.lastgroup != "space":
                words.append(self._respelled(token))
                self._starts.append(position)
                self._offsets.append(offset)
                offset += len(words[-1]) + 1
            position = token.end()
        self.source = " ".join(words)

    def fault(self, offset: int, advice: str) -> CalibError:
        """`offset` counts in `source`."""
        if not 0 <= offset < len(self.source):
            return self._fault_at(len(self.text), advice)
        return self._fault_at(self._starts[bisect_right(self._offsets, offset) - 1], advice)

    def _fault_at(self, position: int, advice: str) -> CalibError:
        rest = " ".join(self.text[position:].split())
        excerpt = repr(rest[:_EXCERPT] + "…" * (len(rest) > _EXCERPT))
        place = f"at character {position + 1}, {excerpt}" if rest else "at its end"
        return CalibError(f"The expression cannot be read {place}.", advice=advice)

    def _respelled(self, token: re.Match[str]) -> str:
        word = token[0]
        if token.lastgroup == "sign" or word in _WORDS:
            return _JOINERS.get(word, word)
        placeholder = f"_{len(self.leaves)}"
        self.leaves[placeholder] = self._leaf(token)
        return placeholder

    def _leaf(self, token: re.Match[str]) -> Column | Number | Text:
        word = token[0]
        match token.lastgroup:
            case "text":
                return Text(re.sub(r"""\\(["'\\])""", r"\1", word[1:-1]))
            case "quoted":
                return Column(word[1:-1])
            case "name":
                return Number(_CONSTANTS[word], word) if word in _CONSTANTS else Column(word)
        if not math.isfinite(value := float(word)):
            raise self._fault_at(token.start(), "This number is too large.")
        if word.isdigit() and (value >= EXACT_INTEGERS or (len(word) > 1 and word[0] == "0")):
            return Text(word)
        return Number(value, word)
