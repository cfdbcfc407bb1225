"""What runs on a Dask worker."""

import pickle
import sys
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Callable


def make_entry_point() -> Callable:
    """A task's function. Being nested, it travels as code, so the scheduler needs no bloomrisk, and a
    worker that joins late without the right one can say so."""

    def run_blocks(items: bytes, job: str, parcel: bytes, version: str) -> object:
        try:
            import bloomrisk.version as installed

            fault = installed.__version__ != version and f"has version {installed.__version__}"
        except Exception as error:
            fault = f"cannot import bloomrisk ({error})"
        if fault:
            raise ImportError(
                f"Every worker needs bloomrisk {version}, but a worker that joined the run {fault}. "
                "Install that version where the workers run, and restart them."
            )
        from bloomrisk.ensemble.parallel.worker import run_batch

        return run_batch(job, parcel, items)

    return run_blocks


_unpacked: OrderedDict[str, tuple[Callable, object]] = OrderedDict()
_unpacking = threading.Lock()


def run_batch(job: str, parcel: bytes, items: bytes) -> tuple[float, list]:
    """On a worker: the seconds that a batch of items took, and their results."""
    with _unpacking:
        if job not in _unpacked:
            try:
                _unpacked[job] = pickle.loads(zlib.decompress(parcel))
            except ImportError as error:
                raise ImportError(
                    f"A worker (Python at {sys.prefix}) cannot load the model's function: {error}. Install "
                    "its module where the workers run, or define the function in the script that runs it."
                ) from None
            if len(_unpacked) > 4:
                _unpacked.popitem(last=False)
        function, shared = _unpacked[job]
    began = time.perf_counter()
    results = [function(shared, item) for item in pickle.loads(items)]
    return time.perf_counter() - began, results
