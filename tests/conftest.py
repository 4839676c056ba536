import gc
import os

# The matrices are small, and the test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(50_000, 20, 20)

from hypothesis import settings  # noqa: E402

from tests.empty_tables import remember_empty_tables  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
remember_empty_tables()


def pytest_collection_finish():
    """The libraries' objects live to the end, so no collection need go through them."""
    gc.freeze()
