#!/usr/bin/env python3
"""Another name for `cargo xtask bench calls`, which runs in the present environment."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "dqf-bench/peers"))

from calls import main

if __name__ == "__main__":
    sys.exit(main())
