import subprocess
import sys
from pathlib import Path

import loopback
import pytest


@pytest.mark.skipif(not loopback.is_available(), reason="Ray may start only in a network namespace of its own")
def test_the_sharded_index_in_a_namespace_with_only_loopback():
    suite = Path(__file__).with_name("sealed")
    subprocess.run(loopback.sealed([sys.executable, "-m", "pytest", "-q", str(suite)]), check=True, timeout=600)
