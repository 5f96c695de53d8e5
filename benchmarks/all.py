"""The benchmarks in turn. Linear algebra has one thread, for us and for every peer.

python benchmarks/all.py           those that set our speed beside a peer's
python benchmarks/all.py NAME ...  these scripts
python benchmarks/all.py --every   also the studies of accuracy, memory and load
"""

import os
import subprocess
import sys
from pathlib import Path

from bayes_tail.core.parallel.cores import ONE_THREAD

PEERS = ("fits", "commands", "regimes", "totals", "peers")
STUDIES = ("claims", "reading", "workshop", "diagnosis", "statements", "annual_totals", "nested")

names = PEERS + STUDIES if sys.argv[1:] == ["--every"] else sys.argv[1:] or PEERS
if not set(names) <= {*PEERS, *STUDIES}:
    sys.exit(f"{__doc__}\nThe names are {', '.join(PEERS + STUDIES)}.")
failed = []
for name in names:
    print(f"\n## {name}", flush=True)
    if subprocess.call([sys.executable, Path(__file__).with_name(f"{name}.py")], env=os.environ | ONE_THREAD):
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
