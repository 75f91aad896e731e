import re
import subprocess
import sys
from pathlib import Path

import loopback
import pytest

ROOT = Path(__file__).parents[3]
PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]
BLOCKS = {
    f"{page.name}-{number}": block
    for page in PAGES
    for number, block in enumerate(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M), 1)
}


@pytest.mark.parametrize("block", BLOCKS.values(), ids=BLOCKS)
def test_each_python_block_runs_by_itself(block, tmp_path):
    script = tmp_path / "block.py"
    script.write_text(block, encoding="utf-8")
    command = [sys.executable, str(script)]
    if re.search(r"\bray\b", block):
        if not loopback.is_available():
            pytest.skip("Ray may start only in a network namespace of its own")
        command = loopback.sealed(command)
    subprocess.run(command, cwd=tmp_path, check=True, timeout=600)
