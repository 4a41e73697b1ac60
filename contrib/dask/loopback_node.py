"""For the tests: a scheduler, or with its address a worker. Prints its own address, and runs until it is killed."""

import asyncio
import sys
from unittest import mock

from distributed import Scheduler, Worker
from distributed.node import ServerNode


async def serve(scheduler: str | None) -> None:
    # Dask opens the dashboard's port even where the dashboard is off.
    with mock.patch.object(ServerNode, "start_http_server"):
        node = await (
            Worker(scheduler, host="127.0.0.1", nthreads=1) if scheduler else Scheduler(host="127.0.0.1", port=0)
        )
    print(node.address, flush=True)
    await node.finished()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1] if sys.argv[1:] else None))
