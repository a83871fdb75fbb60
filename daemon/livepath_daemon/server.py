"""Run the daemon from start to stop: open the ports, run a replica, and close both in order."""

import asyncio
import contextlib
import gc
import logging
import signal
import sys
from collections.abc import Callable

from livepath_daemon import limits
from livepath_daemon.console.announce import announce_addresses
from livepath_daemon.console.progress import ProgressDisplay
from livepath_daemon.replica.replica import Replica
from livepath_daemon.runtime import addresses, sizing
from livepath_daemon.runtime.addresses import Address
from livepath_daemon.runtime.concurrency import task_group
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.service.endpoint import Endpoint
from livepath_daemon.service.monitoring import Gauges, Monitoring
from livepath_daemon.settings import Settings

# A call needs the GIL several times, and by default waits 5 ms for each while another thread runs.
_GIL_SWITCH_SECONDS = 0.0005
# Compiling or reading a file cannot be stopped, and is left behind: the folder survives any crash.
_CLOSE_SECONDS = 3
_POLL_SECONDS = 0.01

logger = logging.getLogger(__name__)


async def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT. Raises any error that the daemon cannot go on from."""
    sys.setswitchinterval(_GIL_SWITCH_SECONDS)
    limits.allow_open_files()
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    metrics = Metrics()

    # The ports come first: a clash is found at once, and /healthz answers during a long load.
    async with contextlib.AsyncExitStack() as closing:
        monitoring = Monitoring(metrics.registry)
        metrics_address = await monitoring.start(addresses.resolve(settings.metrics))
        closing.callback(monitoring.close)
        metrics.ready.set_function(lambda: monitoring.ready and not monitoring.stopping)
        endpoint = Endpoint(settings, metrics)
        listen_address = await endpoint.start(addresses.resolve(settings.listen))
        closing.push_async_callback(endpoint.close)
        http_address = await _open_http(settings, endpoint, listen_address)
        announce_addresses(listen_address, metrics_address, http_address)

        running = asyncio.create_task(_run(settings, metrics, endpoint, monitoring))
        running.add_done_callback(lambda _: stopping.set())
        await stopping.wait()

        # Calls in flight finish while the replica still runs: a Write needs it to.
        logger.info("stopping")
        monitoring.stopping = True
        await endpoint.close()
        running.cancel()
        await asyncio.wait([running], timeout=_CLOSE_SECONDS)
        if running.done() and not running.cancelled():
            running.result()
        logger.info("stopped")


async def _open_http(settings: Settings, endpoint: Endpoint, grpc: Address) -> Address | None:
    if settings.http is None:
        return None
    # aiohttp is slow to import.
    from livepath_daemon.transport.http_server import HttpServer
    from livepath_daemon.web.routes import Routes

    server = HttpServer(settings, Routes(settings, endpoint.http_methods(), grpc).respond)
    return await endpoint.add_port(server, addresses.resolve(settings.http))


async def _run(
    settings: Settings, metrics: Metrics, endpoint: Endpoint, monitoring: Monitoring
) -> None:
    def show_progress() -> ProgressDisplay:
        """A slow start is always explained, and a later rebuild unless --log-level forbids it."""
        is_quiet = monitoring.ready and not logger.isEnabledFor(logging.INFO)
        return ProgressDisplay(metrics.progress, is_quiet=is_quiet)

    with show_progress() as progress:
        replica = await Replica.open(settings, metrics, progress)
    logger.info("%s", sizing.describe_index(replica.engine.stats()))
    metrics.registry.register(Gauges(replica, settings.data))
    try:
        async with task_group() as tasks:
            tasks.create_task(replica.run(show_progress))
            gc.collect()
            gc.freeze()  # numba leaves so many objects that each full collection would be a pause
            # No answer may come from before a Write that the embedded log acknowledged. With
            # Kafka, queries go on without the broker, and `at_least` is the way to wait.
            if not settings.kafka:
                await _catch_up(replica, metrics, until=lambda: not replica.status().lag)
            endpoint.answer_from(replica)
            await _catch_up(
                replica, metrics, until=tasks.create_task(replica.wait_until_current()).done
            )
            endpoint.report_ready()
            monitoring.ready = True
            status = replica.status()
            logger.info("ready: %s vertices, %s edges", f"{status.vertices:,}", f"{status.edges:,}")
    finally:
        await replica.close()


async def _catch_up(replica: Replica, metrics: Metrics, until: Callable[[], bool]) -> None:
    while not until():
        if most := replica.status().lag:
            with ProgressDisplay(metrics.progress) as progress:
                while not until() and (lag := replica.status().lag):
                    most = max(most, lag)
                    progress("reading the log", most - lag, most)
                    await asyncio.sleep(_POLL_SECONDS)
        else:
            await asyncio.sleep(_POLL_SECONDS)
