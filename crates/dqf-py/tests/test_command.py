import subprocess
import sys

import numpy as np


def run(*arguments, folder):
    return subprocess.run([sys.executable, "-m", "dqf", *arguments], cwd=folder, capture_output=True, text=True)


def test_the_command_builds_and_searches(base, tmp_path):
    np.save(tmp_path / "base.npy", base)
    np.save(tmp_path / "query.npy", base[7:8])
    assert run("build", "base.npy", "-o", "base.dqf", folder=tmp_path).returncode == 0
    found = run("search", "base.dqf", "query.npy", "-k", "1", folder=tmp_path)
    assert found.stdout.splitlines()[1].split(",")[2] == "7"


def test_the_exit_status_tells_a_failure_from_a_wrong_call(tmp_path):
    missing = run("info", "missing.dqf", folder=tmp_path)
    assert missing.returncode == 1
    assert "missing.dqf" in missing.stderr
    assert run("no-such-command", folder=tmp_path).returncode == 2
