#!/usr/bin/env python3
"""Run a command that starts Ray, so that nothing it does can leave the machine.

    loopback.py COMMAND ...

A local Ray listens on the machine's outer address and asks cloud metadata addresses as it starts, even with usage
reporting off. The command gets settings that turn both off, and a network namespace that has only loopback. Whatever
it leaves running ends with it. This needs Linux, and `unshare` with user namespaces.
"""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

_UNSHARE = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--kill-child"]
_INSIDE = "--inside"
_SETTINGS = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
# Ray asks no metadata address if this file is in the home folder.
_BOOTSTRAP = "ray_bootstrap_config.yaml"
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1


def is_available() -> bool:
    return bool(shutil.which("unshare")) and subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode == 0


def is_sealed() -> bool:
    """Whether this process may start Ray."""
    return (
        [name for _, name in socket.if_nameindex()] == ["lo"]
        and _SETTINGS.items() <= os.environ.items()
        and (Path.home() / _BOOTSTRAP).exists()
    )


def sealed(command: list[str]) -> list[str]:
    """The command line that runs `command` through this script."""
    return [sys.executable, __file__, *command]


def _enter(command: list[str]) -> int:
    with tempfile.TemporaryDirectory() as home:
        Path(home, _BOOTSTRAP).write_text("{}\n")
        environment = {**os.environ, **_SETTINGS, "HOME": home, "RAY_TMPDIR": home}
        environment.pop("RAY_ADDRESS", None)
        return subprocess.run([*_UNSHARE, *sealed([_INSIDE, *command])], env=environment).returncode


def _run_inside(command: list[str]) -> int:
    if not is_sealed():
        raise SystemExit("the network namespace has more than loopback, so Ray was not started")
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
    return subprocess.run(command).returncode


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.exit(_run_inside(sys.argv[2:]) if sys.argv[1] == _INSIDE else _enter(sys.argv[1:]))
