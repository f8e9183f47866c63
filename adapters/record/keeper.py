"""A tiny program that outlives the recorder, and cuts its files back to their last complete state.

Even a single write can be torn by SIGKILL or a full disk, and half a line would make the whole file unreadable to
most parsers. The arguments are open file descriptors. Each line of input has their sizes after a complete write.
"""

import contextlib
import os
import sys

if __name__ == "__main__":
    sizes = ["0"] * len(sys.argv[1:])
    for line in sys.stdin:
        sizes = line.split()
    for descriptor, size in zip(sys.argv[1:], sizes, strict=True):
        with contextlib.suppress(OSError):
            os.ftruncate(int(descriptor), int(size))
            os.fsync(int(descriptor))
