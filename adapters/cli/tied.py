"""The `fadecast` command as a child process. It ends when its standard input closes, and so with its parent."""

import os
import threading

from fadecast.adapters.cli import main


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    main()
