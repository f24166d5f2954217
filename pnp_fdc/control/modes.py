"""Which controller acts at a sample, and what its command says. See docs/guarantees.md."""

from enum import Enum


class Mode(Enum):
    """The values but for the first are those of `Command.status`."""

    # The certified law's move is sent, with its own status.
    CERTIFIED = "certified"
    # Nonlinear MPC acts, where the scenario expects that.
    UNCERTIFIED = "uncertified"
    # It acts, or the command is held, because a guarantee or a reading was lost.
    FALLBACK = "fallback"


def mode_of(*, is_covered: bool, has_move: bool, is_readable: bool, is_expected: bool) -> Mode:
    """`is_covered` if the certificate's assumptions are seen to hold, and `has_move` if its law
    has an answer. It `is_readable` if its readings are believed, and each sensor has had one. To
    be without a guarantee `is_expected` in the cases that the manual lists under `uncertified`.
    """
    if is_covered and has_move:
        return Mode.CERTIFIED
    return Mode.UNCERTIFIED if is_expected and is_readable else Mode.FALLBACK
