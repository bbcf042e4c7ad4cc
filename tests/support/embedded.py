"""A service inside the test's own process, where its constants can be changed."""

import asyncio

from combex_services.runtime.health import Health
from combex_services.runtime.service import Runtime
from combex_services.runtime.settings import Settings


def runtime_for(exchange, service, **settings):
    seed, stopping = exchange.folder.registry.service_credentials(service), asyncio.Event()
    settings = Settings(service=service, instance="embedded", url=exchange.url, credentials=seed, **settings)
    return Runtime(settings, Health(stopping), stopping)
