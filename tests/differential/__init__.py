"""Random sequences of commands, played to Baton and to Redis.

`grammar` says what can be sent, `episodes` draws a sequence from a seed, `rig` plays it, and
`judge` compares the replies, with the `versions` of Redis in mind.
"""

from .episodes import Step, episode
from .rig import Rig

__all__ = ["Rig", "Step", "episode"]
