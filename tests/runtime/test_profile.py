import re
import shlex
import subprocess
import sys

import dask
import pytest

from dask_dirembed import InputError
from dask_dirembed.runtime.profile import Profile, walltime_seconds
from tests.cli.in_process import dirembed_in_process
from tests.helpers import ROOT

SLURM = "kind: slurm\ncores: 2\nmemory: 4GB\n"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text):
    with open("profile.yaml", "w") as file:
        file.write(text)
    return Profile.load("profile.yaml")


@pytest.mark.parametrize(
    ("kind", "directive"),
    [
        ("slurm", "#SBATCH --cpus-per-task=16"),
        ("pbs", "ncpus=16"),
        ("sge", "#$ -pe smp 16"),
        ("lsf", "#BSUB -W 02:00"),
        ("htcondor", "RequestDisk"),
    ],
)
def test_the_shipped_profiles_give_job_scripts(tmp_path, kind, directive):
    cluster = ROOT / f"deploy/{kind}.yaml"
    script = dirembed_in_process(
        "embed", "edges", "-o", "out", "--cluster", cluster, "--dry-run"
    ).stdout
    assert directive in script
    assert "--tls-key" in script
    assert not list(tmp_path.iterdir())
    if kind != "htcondor":
        assert "--lifetime 6900s" in script
        if sys.platform != "win32":
            subprocess.run(["bash", "-n"], input=re.sub("[<>]", "", script), text=True, check=True)


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        ("slurm", "90", 5400),
        ("slurm", "10:30", 630),
        ("slurm", "1:00:05", 3605),
        ("slurm", "2-3", 183_600),
        ("slurm", "1-0:30", 88_200),
        ("pbs", "90", 90),
        ("sge", "48:00:00", 172_800),
        ("lsf", "10:30", 37_800),
        ("lsf", "90", 5400),
    ],
)
def test_walltimes(kind, walltime, seconds):
    assert walltime_seconds(kind, walltime) == seconds


def test_an_unquoted_walltime_is_no_number():
    assert "#SBATCH -t 1:30:00" in load(SLURM + "walltime: 1:30:00").job_script()


def test_the_users_own_settings_win():
    script = load(SLURM + "security: false\nworker-extra-args: [--lifetime, 5m]").job_script()
    assert script.count("--lifetime") == 1
    assert "tls" not in script


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cores: 2", "kind:"),
        ("kind: [", "Cannot read"),
        ("kind: slurm", "cores and memory"),
        (SLURM + "corse: 2", "corse"),
        (SLURM + "jobs: 0", "`jobs`"),
        (SLURM + "config_name: nowhere", "jobqueue.nowhere"),
        (SLURM + "min_workers: 3", "waits for 3"),
        (SLURM + "walltime: soon", "HH:MM:SS"),
        (SLURM.replace("slurm", "htcondor"), "disk"),
    ],
)
def test_bad_profiles(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_one_line_stands_for_a_list_of_one(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "kind: slurm\ncores: 1\nmemory: 2GB\njob_script_prologue: module load python\n"
        "job_extra_directives: --qos=long\nworker_extra_args: --lifetime 5m"
    )
    script = Profile.load(str(tmp_path / "p.yaml")).job_script()
    assert {"module load python", "#SBATCH --qos=long"} <= set(script.splitlines())
    assert script.count("--lifetime") == script.count("--lifetime 5m") == 1


def test_the_earlier_names_of_keywords_are_honoured():
    script = load(
        SLURM + "env_extra: [module load python]\njob_extra: [--qos=long]\nextra: [--lifetime, 5m]"
    ).job_script()
    assert {"module load python", "#SBATCH --qos=long"} <= set(script.splitlines())
    assert script.count("--lifetime") == script.count("--lifetime 5m") == 1


def test_defaults_come_from_the_section_that_config_name_names():
    site = {"walltime": "12:00:00", "job-script-prologue": ["module load python"]}
    with dask.config.set({"jobqueue.site": dask.config.get("jobqueue.slurm") | site}):
        script = load(SLURM + "config_name: site").job_script()
        overruled = load(SLURM + "config_name: site\njob_script_prologue: []").job_script()
    assert {"#SBATCH -t 12:00:00", "module load python"} <= set(script.splitlines())
    assert "--lifetime 42900s" in script
    assert "module load" not in overruled


def test_paths_with_spaces_stay_one_word():
    script = load(
        SLURM + "log_directory: my logs\nlocal_directory: $TMPDIR/my scratch\n"
        "security: {tls_ca_file: my keys/ca, tls_worker_cert: my keys/c, tls_worker_key: my keys/k}"
    ).job_script()
    words = shlex.split(script.strip().splitlines()[-1])
    assert words[words.index("--tls-key") + 1] == "my keys/k"
    assert words[words.index("--local-directory") + 1] == "$TMPDIR/my scratch"
    assert re.search('#SBATCH -o "[^"]*my logs/dask-worker-%J.out"', script)
