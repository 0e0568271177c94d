"""Run the tutorial's commands, and put what they print in the page.

python docs/write_tutorial.py PATH/wiki-Vote.txt.gz
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PAGE = Path(__file__).with_name("tutorial.md")


def page(votes: Path) -> str:
    tools = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(votes, Path(folder, "wiki-Vote.txt.gz"))

        def run(command: re.Match[str]) -> str:
            done = subprocess.run(
                command[1], shell=True, cwd=folder, env=tools, capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(done.stderr)
            warnings = re.findall(r"(?m)^warning: .*\n", done.stderr)
            printed = "".join([f"$ {command[1]}\n", *warnings, done.stdout])
            return printed.replace(f"{Path(folder).resolve()}/", "")

        return re.sub(r"(?m)^\$ (.*)\n(?:(?!\$ |```).*\n)*", run, PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(Path(sys.argv[1])), "utf-8")
