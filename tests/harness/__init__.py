"""Real processes for black-box tests: Baton, Debian's Redis, a raw client and a proxy."""

from .client import (
    NULL_ARRAY,
    BigNumber,
    Client,
    Push,
    ReplyError,
    Set,
    Verbatim,
    encode,
)
from .compare import Comparison, canonical
from .group import Group
from .lab import UNHURRIED, Lab
from .process import BATON, ROOT, STATIC_BATON, Process, run, run_baton
from .proxy import Proxy
from .server import Sentinel, Server
from .waiting import PATIENCE, wait_for
from .workers import Writers

__all__ = [
    "BATON",
    "NULL_ARRAY",
    "PATIENCE",
    "ROOT",
    "STATIC_BATON",
    "UNHURRIED",
    "BigNumber",
    "Client",
    "Comparison",
    "Group",
    "Lab",
    "Process",
    "Proxy",
    "Push",
    "ReplyError",
    "Sentinel",
    "Server",
    "Set",
    "Verbatim",
    "Writers",
    "canonical",
    "encode",
    "run",
    "run_baton",
    "wait_for",
]
