import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DIREMBED = [sys.executable, "-m", "dask_dirembed"]

needs_real_graphs = pytest.mark.skipif(not SHARED.is_dir(), reason="the real graphs are absent")


def dirembed(*arguments, status=0, **options):
    """Run the command as a user would."""
    command = [*DIREMBED, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
