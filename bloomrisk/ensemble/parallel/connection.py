"""Connecting to a Dask scheduler, given its address or its scheduler file."""

import asyncio
import json
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Client, Security, rpc

from bloomrisk.errors import InputError, RunError, shown

CONNECT_SECONDS = 4
_PATIENCE_SECONDS = 60  # once it has answered: its first client makes it import NumPy and pandas

_ADDRESS = re.compile(r"(\w+://)?(\[[\w:.%]+\]|[\w.-]+):(?P<port>\d{1,5})(/\S*)?|inproc://\S+")


def connect_scheduler(scheduler: str | os.PathLike) -> Client:
    address = os.fspath(scheduler).strip()
    if not _is_address(address):
        address = _read_address(Path(address))
    try:
        # Asked first, since a Client that fails to start hangs when it is collected. On a thread of its
        # own, since a notebook's thread already runs an event loop.
        with ThreadPoolExecutor(1) as pool:
            kind = pool.submit(asyncio.run, _ask_server_kind(address)).result()
        if not kind.endswith("Scheduler"):
            raise ConnectionError
        return Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False, name="bloomrisk")
    except (OSError, MemoryError):  # Dask reads another protocol's reply as the length of a huge message.
        raise RunError(
            f"Cannot reach a Dask scheduler at {address}. Check that `dask scheduler` is running, and that "
            "this is the address that it printed, not its dashboard's or a worker's."
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"Cannot use the scheduler address {shown(address)}: {error}. "
            "Give the one that `dask scheduler` printed, like tcp://127.0.0.1:8786."
        ) from None


async def _ask_server_kind(address: str) -> str:
    security = Security().get_connection_args("client")
    async with rpc(address, timeout=CONNECT_SECONDS, connection_args=security) as server:
        return (await asyncio.wait_for(server.identity(), CONNECT_SECONDS + 1))["type"]


def _is_address(text: str) -> bool:
    match = _ADDRESS.fullmatch(text)
    return match is not None and int(match["port"] or 1) in range(1, 65536)


def _read_address(file: Path) -> str:
    # A job script often starts the scheduler and the run together, so the file may be a moment late.
    deadline = time.monotonic() + (CONNECT_SECONDS if file.suffix == ".json" else 0)
    while True:
        try:
            with file.open(encoding="utf-8") as stream:
                address = json.loads(stream.read(1_000_000))["address"]
            if _is_address(address):
                return address
        except (OSError, ValueError, KeyError, TypeError):
            pass
        if time.monotonic() >= deadline:
            raise InputError(
                f"The scheduler {shown(str(file), 200)} is neither an address nor a scheduler file. Give an "
                "address like tcp://127.0.0.1:8786, or the file that `dask scheduler --scheduler-file` wrote."
            )
        time.sleep(0.1)
