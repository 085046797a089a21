"""Rerun all benchmarks, or the named ones: `python -m benchmarks [NAME ...] [--write]`."""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from testbed.runtime.child import ONE_THREAD

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
SECTION = re.compile(r"<!-- benchmark: (\w+) -->\n.*?(?=<!-- benchmark: |\Z)", re.DOTALL)


def with_section(page: str, name: str, output: str) -> str:
    """The page with this benchmark's section replaced by its new output."""
    section = f"<!-- benchmark: {name} -->\n{output.strip()}\n\n"
    section += f"Command: `python -m benchmarks {name}`\n\n"
    return SECTION.sub(lambda old: section if old[1] == name else old[0], page).rstrip() + "\n"


def main() -> None:
    known = SECTION.findall(PAGE.read_text(encoding="utf-8"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--write", action="store_true", help=f"update docs/{PAGE.name}")
    arguments = parser.parse_args()
    for unknown in set(arguments.names) - set(known):
        parser.error(f"no benchmark is called {unknown}. Choose from: {', '.join(known)}")
    for name in arguments.names or known:
        output = subprocess.check_output(
            [sys.executable, "-m", f"benchmarks.{name}"],
            cwd=ROOT,
            env=os.environ | ONE_THREAD,
            encoding="utf-8",
        )
        print(output, flush=True)
        if arguments.write:
            page = with_section(PAGE.read_text(encoding="utf-8"), name, output)
            PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
