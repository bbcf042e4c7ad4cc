"""One JSON object a line, on standard error."""

import logging
import os
from typing import Any

import msgspec
import structlog

_encode = msgspec.json.Encoder(enc_hook=str).encode


def configure_logs(service: str, instance: str, level: str) -> None:
    def render(_logger: object, method: str, fields: Any) -> bytes:
        return _encode({"level": method, "service": service, "instance": instance, **fields})

    structlog.configure(
        processors=[
            structlog.processors.TimeStamper(fmt="iso", key="time"),
            structlog.processors.format_exc_info,
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=structlog.BytesLoggerFactory(os.fdopen(2, "wb", closefd=False)),
        cache_logger_on_first_use=True,
    )
