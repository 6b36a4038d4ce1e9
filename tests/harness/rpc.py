"""What tests of the gRPC API share."""

from __future__ import annotations

import grpc

from .process import ROOT
from .server import Server

PROTOS = sorted((ROOT / "proto/baton/v1").glob("*.proto"))
REFLECTION = [
    f"/grpc.reflection.{it}.ServerReflection/ServerReflectionInfo" for it in ("v1", "v1alpha")
]
NO_PROXY = [("grpc.enable_http_proxy", 0)]
"""Channel options. Without them, gRPC sends even loopback calls to the environment's proxy."""


def channel_to(server: Server, *options: tuple[str, int]) -> grpc.Channel:
    return grpc.insecure_channel(server.address, [*NO_PROXY, *options])
