"""Simulate several hosts on one machine, as bridged network namespaces with no outside route."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil


def _ip(arguments: str) -> None:
    subprocess.run(["ip", *arguments.split()], check=True)


class Hosts(ExitStack):
    """Host k has the address `address(k)` on its interface `lan`. This needs root."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.env = dict(os.environ, PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
        self.processes: list[psutil.Popen] = []
        self._prefix = f"dirembed-{os.getpid()}-"
        switch = self._namespace("switch")
        _ip(f"-n {switch} link add hub up type bridge")
        for k in range(count):
            host = self._namespace(k)
            _ip(f"-n {host} link add lan up type veth peer name port{k} netns {switch}")
            _ip(f"-n {switch} link set port{k} up master hub")
            _ip(f"-n {host} address add {self.address(k)}/24 dev lan")
            _ip(f"-n {host} link set lo up")

    def _namespace(self, name: object) -> str:
        _ip(f"netns add {self._prefix}{name}")
        self.callback(_ip, f"netns delete {self._prefix}{name}")
        return f"{self._prefix}{name}"

    @staticmethod
    def address(host: int) -> str:
        return f"10.213.0.{host + 1}"

    def on(self, host: int, *command: object) -> list[str]:
        """Return the argument list that runs a command on a host."""
        return ["ip", "netns", "exec", f"{self._prefix}{host}", *map(str, command)]

    def run(self, host: int, *command: object) -> str:
        done = subprocess.run(self.on(host, *command), env=self.env, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stderr}")
        return done.stdout

    def start(self, host: int, *command: object) -> None:
        """Start a command in the background. It is killed when the hosts are removed."""
        quiet: Mapping[str, Any] = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        process = psutil.Popen(self.on(host, *command), env=self.env, **quiet)
        self.callback(process.wait)
        self.callback(process.kill)
        self.processes.append(process)

    def start_cluster(
        self, workers: Sequence[int], protocol: str = "tcp", wrapper: Sequence[str] = ()
    ) -> str:
        """Start a scheduler on host 0, and one-thread workers on these hosts. Returns its URL."""
        address = f"{protocol}://{self.address(0)}:8786"
        flags = "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--protocol", protocol
        self.start(0, "dask", "scheduler", "--host", self.address(0), *flags)
        sizes = "--nthreads", 1, "--memory-limit", "8GB", "--no-nanny", "--interface", "lan"
        for host in workers:
            self.start(host, *wrapper, "dask", "worker", address, *sizes, *flags)
        wait = f"Client({address!r}, timeout=120).wait_for_workers({len(workers)}, 200)"
        self.run(0, sys.executable, "-c", f"from distributed import Client; {wait}")
        return address

    def pull_cable(self, host: int) -> None:
        _ip(f"-n {self._prefix}switch link set port{host} down")

    def bytes_sent(self, host: int) -> int:
        return int(self.run(host, "cat", "/sys/class/net/lan/statistics/tx_bytes"))
