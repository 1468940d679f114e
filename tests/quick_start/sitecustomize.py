"""A fifth of a short process goes to looking for garbage among the libraries that it imports."""

import atexit
import gc

gc.set_threshold(200_000)
atexit.register(gc.freeze)
