import numpy as np
import pytest

from hatband.model.runtime.guarded_file import write_hdf5

resource = pytest.importorskip("resource")


def fill(target):
    import h5py

    with h5py.File(target, "w") as file:
        file["values"] = np.arange(20_000.0)
        file["labels"] = ["a", "b"]
        assert file["values"][-1] == 19_999


@pytest.mark.parametrize("room", [0, 1000, 100_000, 161_000])
def test_a_write_that_fails_anywhere_is_raised_after_the_file_is_closed(tmp_path, room):
    import h5py

    write_hdf5(tmp_path / "whole.h5", fill)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        with pytest.raises(OSError, match=r"^\[Errno \d+\] File too large$"):
            write_hdf5(tmp_path / "cut.h5", fill)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not any(
        "cut" in str(each.name) for each in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)
    )
