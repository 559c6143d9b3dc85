import gc

import pytest

from explorer.parallel import collection_paused


def test_the_collector_is_left_as_it_was_found_even_after_an_error():
    with pytest.raises(ImportError), collection_paused():
        with collection_paused():
            pass
        was_enabled = gc.isenabled()
        raise ImportError
    assert not was_enabled
    assert gc.isenabled()
