"""Run the speed benchmarks, each in a fresh process, beside their peers. They want a quiet machine."""

import argparse
import subprocess
import sys

from benchmarks.mock_study import DES_POLYGON

N5K = DES_POLYGON.parents[1] / "reference" / "n5k"
SPEED = {
    "spectra": [str(N5K)],
    "likelihood": [],
    "tatt": [],
    "camb_settings": [],
    "transform": [],
    "catalogue_reading": [],
    "non_gaussian": ["speed"],
    "measure": [],
    "emulator": [],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(SPEED)}; by default all")
    failed = []
    for name in parser.parse_args().names or SPEED:
        print(f"== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *SPEED.get(name, [])]).returncode:
            failed.append(name)
    raise SystemExit(f"Failed: {', '.join(failed)}" if failed else 0)
