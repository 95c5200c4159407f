import os
import signal
import threading

from hypothesis import settings

os.environ.setdefault("PYTHON_JULIAPKG_OFFLINE", "yes")

# A shell ignores Ctrl-C in what it runs in the background, and the tests of Ctrl-C would inherit that.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
