"""What the template of the worker processes imports."""

import gc
import signal

gc.disable()

import distributed.nanny  # noqa: E402, F401

from ..commands.embed import workflow  # noqa: E402, F401
from ..jit.compiler import warm_up  # noqa: E402

warm_up()
gc.freeze()
gc.enable()
# Ctrl-C reaches the whole process group, but it is for the driver to stop the workers.
signal.signal(signal.SIGINT, signal.SIG_IGN)
