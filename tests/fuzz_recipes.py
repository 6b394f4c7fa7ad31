"""Random terms and damaged recipes must end in a result or a CalibError. Not part of the test suite.

python tests/fuzz_recipes.py [SECONDS] [SEED]
"""

import random
import re
import shutil
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path

import calib_tasks
from calib_tasks.recipe.terms import parse_terms

FLOWS = Path(__file__).parent.parent / "flows"
PIECES = [
    *"+×:*()`1 \t\n-,{}[]&!|>#'\"%\\\0é",
    "num(",
    "sex",
    "region",
    "age",
    "null",
    "1e999",
    "nan",
    "-1",
    "0",
    "0.5",
    "<<",
    "~",
]
OPTIONS = [
    *("bounds: tightest", "bounds: [null, 1.5]", "weight_bounds: [1, 400]", "q: base_weight", "min_respondents: 200"),
    *("soft: {region: 1}", "shares_of: 100", "rescale_to: region", "sample_terms: region", "instruments: region"),
    *("classes: 3", "weighted: false", "missing: omit", "lonely: adjust", "by: region", "same_weight_within: region"),
    *("where: age > 30", "columns: {sex: {recode: {F: [F]}, others: missing}}", "columns: {x: 1 / 0}", "rows: [1, 9]"),
    *("free: {sex: [F]}", "shares_of: respondents", "shares_within: sex", "household_terms: region", "min: 2"),
    *("certainty: age > 70", "strata: [region, sex]", "across: {name: sex, columns: [total]}", "fill: 0", "order: [F]"),
]


def damaged(text, chance):
    words = re.findall(r"\w+", text)
    for _ in range(chance.randint(1, 3)):
        kind, found = chance.random(), list(re.finditer(r"\w+|\S", text))
        token = chance.choice(found)
        if kind < 0.35 and (braces := [brace for brace in found if brace[0] == "{"]):
            at = chance.choice(braces).end()
            text = f"{text[:at]}{chance.choice(OPTIONS)}, {text[at:]}"
        else:
            text = text[: token.start()] + chance.choice(words if kind < 0.8 else PIECES) + text[token.end() :]
    return text


def main(seconds=60, seed=0):
    chance, deadline, tried, weighed, crashes = random.Random(seed), time.monotonic() + seconds, 0, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        recipes = [
            Path(shutil.copytree(FLOWS / name, Path(folder, name))) / "recipe.yaml"
            for name in ("labour_force", "business", "household", "poll")
        ]
        texts = {path: re.sub(r"#.*", "", path.read_text(encoding="utf-8")) for path in recipes}
        while time.monotonic() < deadline:
            path, terms = chance.choice(recipes), "".join(chance.choices(PIECES, k=chance.randint(0, 12)))
            path.write_text(damaged(texts[path], chance), encoding="utf-8")
            tried += 1
            try:
                with suppress(calib_tasks.CalibError):
                    parse_terms(terms)
                with suppress(calib_tasks.CalibError):
                    result = calib_tasks.weigh(path)
                    weighed += all(
                        part is not None
                        for part in (result.steps, result.margins, result.diagnostics, result.parameters)
                    )
            except Exception:
                crashes += 1
                print(repr(terms), path.read_text(encoding="utf-8"), traceback.format_exc(limit=-3), sep="\n")
    print(f"{tried} recipes and as many terms tried; {weighed} weighed; {crashes} crashes")
    return bool(crashes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
