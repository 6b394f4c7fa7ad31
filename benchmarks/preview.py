"""`calib preview` on each example, as a multiple of the time that `import pandera.pandas` takes."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

FLOWS = Path(__file__).parent.parent / "flows"
ROUNDS = 7


def processor_seconds(*arguments: object) -> float:
    """Which, unlike the clock's, do not count other programs' turns."""
    before = os.times()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        commands: dict[str, list[object]] = {"import pandera.pandas": ["-c", "import pandera.pandas"]}
        for recipe in sorted(FLOWS.glob("*/recipe.yaml")):
            commands[recipe.parent.name] = ["-m", "calib_tasks", "preview", recipe]
            commands[f"{recipe.parent.name} --export"] = [*commands[recipe.parent.name], "--export", folder]
        rounds = [[processor_seconds(*command) for command in commands.values()] for _ in range(ROUNDS)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    for name, seconds in zip(commands, best, strict=True):
        print(f"{name}: {seconds:.2f} s, ratio {seconds / best[0]:.2f}")


if __name__ == "__main__":
    main()
