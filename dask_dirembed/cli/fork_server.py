"""What the fork server imports and sets up once, so that each worker forked from it starts ready.

See `runtime/preload.py`.
"""

import gc
import os
import signal

gc.disable()
# Arrow's allocator would start a thread on import, and a process with threads must not fork.
os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")

import distributed.nanny  # noqa: E402, F401

from ..commands.embed import workflow  # noqa: E402, F401
from ..jit.compiler import warm_up  # noqa: E402

warm_up()
gc.freeze()
gc.enable()
# Ctrl-C reaches the whole process group, but only the driver should stop the workers.
signal.signal(signal.SIGINT, signal.SIG_IGN)
