"""Settings for all tests, which must be made before numpy is imported."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin, and take the other workers' cores
