"""Network namespaces of the run's own: one for each NATS node, and one with a bridge for all else.

None has a link to the machine's network.
"""

import ctypes
import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

_ADDRESSES = [f"192.0.2.{number}" for number in (1, 2, 3)]  # A range that is reserved for examples.
_BRIDGE = "192.0.2.254"


class Loopback:
    """What is left without namespaces. It has no links to cut."""

    addresses = ("127.0.0.1",) * 3
    cuts = ()

    def launcher(self, node):
        return []


class Namespaces:
    addresses = _ADDRESSES
    cuts = ("cut", "partition")
    """From everyone, or from the other nodes only, so that its clients still get answers to their pings."""

    def __init__(self):
        self.hub = f"combex-chaos-{os.getpid()}"
        self.nodes = [f"{self.hub}-{number}" for number in (1, 2, 3)]

    def launcher(self, node):
        return ["nsenter", f"--net=/run/netns/{self.nodes[node]}"]

    def cut(self, node, way):
        """Packets vanish, and no connection is reset."""
        if way == "cut":
            _ip(f"-n {self.hub} link set dev port{node} nomaster")
        else:
            self._blackhole(node, "add")

    def mend(self, node, way):
        if way == "cut":
            _ip(f"-n {self.hub} link set dev port{node} master hub")
        else:
            self._blackhole(node, "del")

    def _blackhole(self, node, verb):
        for peer in set(_ADDRESSES) - {_ADDRESSES[node]}:
            _ip(f"-n {self.nodes[node]} route {verb} blackhole {peer}")

    def build(self, stack):
        for name in (self.hub, *self.nodes):
            _ip(f"netns add {name}")
            stack.callback(_ip, f"netns del {name}")
            _ip(f"-n {name} link set dev lo up")
        _ip(f"-n {self.hub} link add name hub address 02:00:00:00:00:01 up type bridge")
        _ip(f"-n {self.hub} address add {_BRIDGE}/24 dev hub")
        for node, name in enumerate(self.nodes):
            _ip(f"-n {self.hub} link add name port{node} type veth peer name eth0 netns {name}")
            _ip(f"-n {self.hub} link set dev port{node} master hub up")
            _ip(f"-n {name} address add {_ADDRESSES[node]}/24 dev eth0")
            _ip(f"-n {name} link set dev eth0 up")
        with Path(f"/run/netns/{self.hub}").open() as hub:
            if ctypes.CDLL(None, use_errno=True).setns(hub.fileno(), 0):
                raise OSError(ctypes.get_errno(), "setns failed")


@contextmanager
def own_network():
    """Move this thread, and so all that it starts, into the namespaces, if they can be made."""
    with ExitStack() as stack:
        network = Namespaces()
        try:
            network.build(stack)
        except OSError as error:
            print(
                f"No links are cut, since that needs Linux, iproute2 and root's rights: {error}", flush=True
            )
            network = Loopback()
        yield network


def _ip(arguments):
    done = subprocess.run(["ip", *arguments.split()], capture_output=True, text=True, check=False)
    if done.returncode:
        raise OSError(f"ip {arguments}: {done.stderr.strip()}")
