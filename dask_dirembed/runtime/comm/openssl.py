"""Keep the failure of one TLS connection from breaking others.

From OpenSSL 3.4 on, a failed write leaves an entry in the thread's error queue. CPython does not
clear it (its issue 148594), so the thread's next read fails too, on whichever socket that is. All
connections of a Dask process share one thread, and so a peer's leaving can cut off the scheduler.
"""

import ssl
from functools import cache

from tornado.iostream import SSLIOStream


@cache
def isolate_tls_failures() -> None:
    """Clear the error queue whenever a stream closes, as it does at once after any failure."""
    if ssl.OPENSSL_VERSION_INFO < (3, 4):
        return
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    close_fd = SSLIOStream.close_fd

    def close_and_clear(stream: SSLIOStream) -> None:
        # Python has no function that only clears the queue, but each new TLS object does so.
        context.wrap_bio(ssl.MemoryBIO(), ssl.MemoryBIO(), server_side=True)
        close_fd(stream)

    SSLIOStream.close_fd = close_and_clear  # type: ignore[assignment, method-assign]
