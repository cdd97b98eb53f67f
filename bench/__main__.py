"""Run the named benchmarks, or all of them."""

import pkgutil
import sys
from importlib import import_module

import bench

NAMES = [
    m.name for m in pkgutil.iter_modules(bench.__path__) if m.name not in ("__main__", "measure")
]

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"There is no benchmark '{name}'. Choose from: {', '.join(NAMES)}.")
    print(f"\n{name}", flush=True)
    import_module(f"bench.{name}").main()
