import os

import pytest

from tercet.core.buffers import aligned_zeros


@pytest.mark.parametrize("size", [1, 1000, 131_072, 3_000_001])
def test_buffers_are_zero_and_start_on_a_cache_line(size):
    buffer = aligned_zeros(size)
    assert buffer.shape == (size,) and buffer.ctypes.data % 64 == 0 and not buffer.any()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_has_its_own_copy():
    buffer = aligned_zeros(1_000_000)
    if not (child := os.fork()):
        buffer[:] = 1
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0 and not buffer.any()


def test_a_buffer_beyond_all_memory_is_a_memory_error():
    with pytest.raises(MemoryError, match="no room"):
        aligned_zeros(2**58)
