"""Notes that must not be missed."""


class Caution(str):
    """A note that cases were lost, or that results change their meaning. It is never silenced."""

    __slots__ = ()
