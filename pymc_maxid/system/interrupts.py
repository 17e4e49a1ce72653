"""Ctrl-C that reaches us as some other error."""


def raise_any_interrupt(error: BaseException | None) -> None:
    """Raise the interrupt that caused `error`, if one did. Compiled code and imports wrap it."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt):
            raise error from None
        error = error.__cause__ or error.__context__
