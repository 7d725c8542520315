import gc
import weakref

from lmsmt.base.garbage import without_garbage_collection


class Loop:
    def __init__(self):
        self.own = self


def test_cycles_that_were_made_during_a_long_pause_are_still_collected():
    with without_garbage_collection():
        kept, lost = [[] for _ in range(200_000)], weakref.ref(Loop())
        assert not gc.isenabled()
    assert gc.isenabled() and gc.get_count()[0] < len(kept) and lost()
    gc.collect()
    assert lost() is None
