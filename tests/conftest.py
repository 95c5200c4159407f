import os

from hypothesis import settings

os.environ.setdefault("PYTHON_JULIAPKG_OFFLINE", "yes")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
