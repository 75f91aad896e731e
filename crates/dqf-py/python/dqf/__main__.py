"""The `dqf` command, which is the Rust one run inside Python."""

import signal
import sys

from dqf._native import run_command


def main() -> int:
    # Python's handler would only note Ctrl-C until the command had ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return run_command(["dqf", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
