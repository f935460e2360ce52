"""What the workers of a private Ray load as they start, and not when their first batch comes."""

import gc
import importlib

gc.disable()  # collecting would take a fifth of the time
for module in ("workers.task", "scipy.optimize"):
    importlib.import_module(module)
gc.freeze()
gc.enable()
