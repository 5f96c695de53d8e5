"""Every benchmark in turn, each on one thread like its peer.

python benchmarks/all.py [NAME ...]
"""

import os
import subprocess
import sys
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

scripts = [path for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem != "all"]
failed = []
for script in (script for script in scripts if script.stem in (sys.argv[1:] or [script.stem])):
    print(f"\n## {script.stem}", flush=True)
    if subprocess.call([sys.executable, script], env=os.environ | ONE_THREAD):
        failed.append(script.stem)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
