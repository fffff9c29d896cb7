"""The two kinds of failure that reach a user as one clear line."""


class InputError(ValueError):
    """A file, argument or setting is wrong. Commands exit with status 2."""

    code = "bad_input"


class CellError(RuntimeError):
    """The cell cannot go on. `code` is a lasting snake_case name; the message is a sentence."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
