"""How a failure is told, and kept from stopping the rest of a command."""

from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager

# A user's code may end itself with sys.exit, which would otherwise end our command too, even with success.
FAILURES = (Exception, SystemExit)


def cause_of(error: BaseException) -> str:
    """A ValueError is a refusal, which explains itself."""
    if isinstance(error, SystemExit):
        return f"it called sys.exit({'' if error.code is None else repr(error.code)})"
    return str(error) if isinstance(error, ValueError) and str(error) else f"{type(error).__name__}: {error}"


@contextmanager
def noting_failure(failures: MutableMapping[str, str], name: str) -> Iterator[None]:
    """If the block fails, its cause goes into `failures`, and the command goes on."""
    try:
        yield
    except FAILURES as error:
        failures[name] = cause_of(error)


@contextmanager
def refusing_failure(who: str) -> Iterator[None]:
    """For a user's code that the command cannot do without."""
    try:
        yield
    except FAILURES as error:
        raise ValueError(f"{who}: {cause_of(error)}") from error
