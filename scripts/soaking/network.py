"""Hosts as network namespaces on one switch, with no route to anywhere else."""

import os
import subprocess
import sys

ADDRESSES = {
    "scheduler": "10.77.0.1",
    "driver": "10.77.0.2",
    "worker-1": "10.77.0.11",
    "worker-2": "10.77.0.12",
    "worker-3": "10.77.0.13",
}
_MARK = "VELSWEEP_SOAK_IS_ISOLATED"


def isolate() -> None:
    """Start this script again as the first process of a private network, /run and process table.

    When that process ends, however it does, the kernel removes all that it made and started.
    """
    if _MARK in os.environ and os.getpid() == 1:
        return
    private = ["--map-root-user", "--net", "--mount-proc", "--pid", "--fork", "--kill-child"]
    environment = os.environ | {_MARK: "1", "PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"}
    os.execvpe("unshare", ["unshare", *private, sys.executable, *sys.argv], environment)


def _ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


def build_network() -> None:
    """Make the hosts, each with one link to the switch."""
    assert os.getpid() == 1, "only in isolation"
    subprocess.run(["mount", "-t", "tmpfs", "none", "/run"], check=True)  # for their names
    _ip("link add name switch up type bridge")
    for host, address in ADDRESSES.items():
        _ip(f"netns add {host}")
        _ip(f"link add name {host} up master switch type veth peer name eth0 netns {host}")
        _ip(f"-netns {host} address add {address}/24 dev eth0")
        _ip(f"-netns {host} link set eth0 up")
        _ip(f"-netns {host} link set lo up")


def set_link(host: str, is_whole: bool) -> None:
    """Cut or mend a link at the switch. Packets just vanish, so neither end is told."""
    _ip(f"link set dev {host} {'master switch' if is_whole else 'nomaster'}")


def on(host: str) -> list[str]:
    """The words that run a command on a host, with mounts of its own."""
    return ["ip", "netns", "exec", host]
