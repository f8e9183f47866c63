import errno
import os
import stat

import pytest

from fadecast.controller.basics.files import replacing


def write_while_fsync_fails(path, monkeypatch, code, fails_on):
    def fsync(descriptor):
        if fails_on(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    with replacing(path) as file:
        file.write(b"new")


@pytest.mark.parametrize("fails_on", [stat.S_ISDIR, stat.S_ISREG])
@pytest.mark.parametrize("code", [errno.EINVAL, errno.ENOTSUP])
def test_a_file_system_with_no_fsync_is_written_to(tmp_path, monkeypatch, code, fails_on):
    write_while_fsync_fails(tmp_path / "state", monkeypatch, code, fails_on)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


@pytest.mark.parametrize("fails_on", [stat.S_ISDIR, stat.S_ISREG])
def test_a_failing_disk_is_reported(tmp_path, monkeypatch, fails_on):
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        write_while_fsync_fails(tmp_path / "state", monkeypatch, errno.EIO, fails_on)
