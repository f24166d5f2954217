"""The errors that users see. Each knows the exit code of the command that it ends."""


class PnpFdcError(Exception):
    """Something failed while running."""

    exit_code = 1


class InputError(PnpFdcError):
    """A file or an argument is wrong. The message says where, what, and what to do."""

    exit_code = 2


class DesignRefusedError(PnpFdcError):
    """No guarantee can be given for this network."""

    exit_code = 3
