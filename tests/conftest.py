import os

os.environ.setdefault("MPLBACKEND", "Agg")

# These files are slow throughout, and import what only the test-slow extra installs.
HEAVY = ("core/test_dask.py", "core/test_remedies_means.py", "models/rmst/test_rmst_learners.py")


def pytest_ignore_collect(collection_path, config):
    """The quick run does not import them. Any other run does, and so fails if the extra is missing."""
    if config.option.markexpr == "not slow" and collection_path.as_posix().endswith(HEAVY):
        return True
