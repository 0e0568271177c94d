"""A real one-node Slurm on loopback. It needs root, and Debian's slurmctld, slurmd and munge."""

import os
import socket
import subprocess
from contextlib import ExitStack, contextmanager

from tests.helpers import WITH_TOOLS, eventually


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Slurm:
    def __init__(self, configuration):
        self.environment = WITH_TOOLS | {"SLURM_CONF": str(configuration)}

    def __call__(self, *command, **options):
        command = list(map(str, command))
        return subprocess.run(
            command, env=self.environment, capture_output=True, text=True, **options
        )

    def jobs(self, states="pending,running,completing"):
        return self(
            "squeue", "--noheader", "--format=%i", f"--states={states}", check=True
        ).stdout.split()


@contextmanager
def running_slurm(folder):
    host, key, munge = socket.gethostname().split(".")[0], folder / "key", folder / "munge.socket"
    settings = {
        "ClusterName": "dirembed",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
        "AuthInfo": f"socket={munge}",
        "SlurmUser": "root",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "SlurmdParameters": "config_overrides",
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000",
        "PartitionName": "batch Nodes=ALL Default=YES",
    }
    for name in ("StateSaveLocation", "SlurmdSpoolDir", "SlurmctldPidFile", "SlurmdPidFile"):
        settings[name] = folder / name
    (folder / "slurm.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    key.write_bytes(os.urandom(128))
    key.chmod(0o600)
    slurm = Slurm(folder / "slurm.conf")
    munge_files = [f"--{name}-file={folder}/munge.{name}" for name in ("pid", "seed")]

    with ExitStack() as stack:
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def start(*command):
            daemon = subprocess.Popen(command, env=slurm.environment, stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        start(
            "munged",
            "--foreground",
            "--force",
            f"--key-file={key}",
            f"--socket={munge}",
            *munge_files,
        )
        eventually(munge.exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        eventually(lambda: slurm("sinfo", "--noheader", "--format=%T").stdout.strip() == "idle", 60)
        stack.callback(slurm, "scancel", "--user=root")
        yield slurm
