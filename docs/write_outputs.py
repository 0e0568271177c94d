"""Run the examples of the README and of docs/, and write what they print into the pages.

    python docs/write_outputs.py [--votes PATH/wiki-Vote.txt] [PAGE.md ...]

A `text` block that directly follows an `sh` or a `python` block is that block's output: its
warnings, and then its standard output. The examples run as in tests/system/test_examples.py. Each
page starts from the files that the README's first block makes, its `sh` blocks run before its
`python` blocks, and lines that need `pip`, `make` or S3 are skipped.

The tutorial instead starts from the wiki-Vote graph, and is left as it is without `--votes`.
"""

import argparse
import gzip
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
README = ROOT / "README.md"
TUTORIAL = ROOT / "docs/tutorial.md"

_EXAMPLE = re.compile(
    r"(?m)^```(?P<language>sh|python)\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?"
)
_SKIPPED_LINE = re.compile(r"(?m)^(pip |make |.*s3://).*\n")
_END_OF_BLOCK = "--- end of block ---"


def run(command: list[str], folder: Path) -> str:
    """Return a command's warnings and standard output, without this machine's paths."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, encoding="utf-8"
    )
    if done.returncode:
        sys.exit(f"{command[-1]}\n{done.stderr}")
    printed = "".join(re.findall(r"(?m)^warning: .*\n", done.stderr)) + done.stdout
    printed = printed.replace(f"{folder.resolve()}/", "").replace(sys.executable, "python")
    return re.sub(r"(?m) +$", "", printed)


def run_shell(code: str, folder: Path) -> str:
    return run(["bash", "-ec", _SKIPPED_LINE.sub("", code)], folder)


def with_outputs(text: str, folder: Path) -> str:
    """Run a page's examples in a folder, and return the page with their outputs."""
    examples = list(_EXAMPLE.finditer(text))
    while examples and examples[-1]["output"] is None:
        examples.pop()  # no output depends on it
    printed = {x: run_shell(x["code"], folder) for x in examples if x["language"] == "sh"}
    if scripts := [x for x in examples if x["language"] == "python"]:
        # One process, since a block may use the variables of those before it.
        script = f"print({_END_OF_BLOCK!r})\n".join(x["code"] for x in scripts)
        outputs = run([sys.executable, "-c", script], folder).split(f"{_END_OF_BLOCK}\n")
        printed |= zip(scripts, outputs, strict=True)
    for example in reversed(examples):
        if example["output"] is not None:
            start, end = example.span("output")
            text = text[:start] + printed[example].rstrip("\n") + "\n" + text[end:]
    return text


def tutorial(votes: Path) -> str:
    """Return the tutorial with its outputs. `votes` is wiki-Vote.txt, gzipped or not."""
    content = votes.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        compressed = content if votes.suffix == ".gz" else gzip.compress(content)
        Path(folder, "wiki-Vote.txt.gz").write_bytes(compressed)
        return with_outputs(TUTORIAL.read_text("utf-8"), Path(folder))


def write_pages(pages: list[Path], scratch: Path) -> None:
    """Rewrite the README, and then the pages that start from its files."""
    start = scratch / "start"
    for name in ("jobs", "deploy"):
        shutil.copytree(ROOT / name, start / name)
    readme = with_outputs(README.read_text("utf-8"), start)
    if README in pages:
        README.write_text(readme, "utf-8")
    for page in pages:
        text = page.read_text("utf-8")
        if page not in (README, TUTORIAL) and "```text\n" in text:
            print(page.name, flush=True)
            folder = shutil.copytree(start, scratch / page.stem)
            page.write_text(with_outputs(text, folder), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the examples' outputs into the pages.")
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--votes", type=Path, help="wiki-Vote.txt or its .gz, for the tutorial")
    arguments = parser.parse_args()
    pages = [page.resolve() for page in arguments.pages] or [README, *ROOT.glob("docs/*.md")]
    if pages != [TUTORIAL]:
        with tempfile.TemporaryDirectory() as scratch:
            write_pages(sorted(pages), Path(scratch))
    if TUTORIAL in pages and arguments.votes:
        TUTORIAL.write_text(tutorial(arguments.votes), "utf-8")
    elif TUTORIAL in pages:
        print("The tutorial is left as it is. Give --votes to run it.")


if __name__ == "__main__":
    main()
