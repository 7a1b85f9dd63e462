"""The rounds of a run, and the bytes that its sites sent and received."""

from dataclasses import dataclass, field


@dataclass
class Traffic:
    """`rounds` counts the asks that named a source.

    `sent` has the bytes of each agent's replies, and `bytes` those of all tasks and replies together.
    Each payload counts once, without TLS and gRPC framing, however often it had to be sent.
    """

    rounds: int = 0
    bytes: int = 0
    sent: dict[str, int] = field(default_factory=dict)
