"""Run the benchmarks: ``python -m benchmarks --help``."""

import os
import sys

# Before numpy loads: the races are on one thread.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from benchmarks.runner import main

sys.exit(main())
