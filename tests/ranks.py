"""Any number of ranks as threads of this process, with a record of what they send."""

from concurrent.futures import ThreadPoolExecutor

from dask_dirembed.runtime.comm.communicator import Communicator, CommunicatorError
from dask_dirembed.runtime.comm.mailbox import Mailbox, pack, unpack


class _Transport:
    should_rebalance = False

    def __init__(self, rank, mailboxes, failures):
        self.rank, self.mailboxes, self.failures, self.sent = rank, mailboxes, failures, []

    def send(self, step, rank, value, zero_copy):
        frames = [bytearray(frame) for frame in pack(value, zero_copy)]
        self.sent.append(sum(map(len, frames)))
        self.mailboxes[rank].put(step, self.rank, frames)

    def receive(self, step, senders):
        return {k: unpack(self.mailboxes[self.rank].take(step, k, self.check)) for k in senders}

    def report(self, event):
        pass

    def check(self):
        if self.failures:
            raise CommunicatorError from self.failures[0]


def on_threads(shares, work):
    """Run `work(comm)` on a rank for each share. Return their results and their message sizes."""
    mailboxes, failures = [Mailbox() for _ in shares], []
    transports = [_Transport(rank, mailboxes, failures) for rank in range(len(shares))]

    def run(transport):
        try:
            return work(Communicator(transport.rank, shares, transport))
        except Exception as error:
            failures.append(error)
            raise

    with ThreadPoolExecutor(len(shares)) as pool:
        return list(pool.map(run, transports)), [transport.sent for transport in transports]
