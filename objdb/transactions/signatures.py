"""Where in a decorated function's signature the transaction goes."""

from collections.abc import Callable
from typing import Any

from objdb.storage.deferred import inspect
from objdb.transactions.transaction import Transaction

Args = tuple[Any, ...]
Kwargs = dict[str, Any]


def is_kind_of_function(kind: Callable[[object], bool], function: Callable[..., Any]) -> bool:
    return kind(function) or kind(type(function).__call__)


class TransactionParameter:
    """The parameter that takes the transaction: the one named tx, or else the first after self."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if isinstance(function, staticmethod | classmethod):
            raise TypeError(f"put @{type(function).__name__} above @transactional, not below")
        if not callable(function):
            raise TypeError(f"@transactional takes a function, or options by name: {function!r}")
        name = getattr(function, "__qualname__", repr(function))
        if is_kind_of_function(inspect.isgeneratorfunction, function) or is_kind_of_function(
            inspect.isasyncgenfunction, function
        ):
            raise TypeError(
                f"{name} is a generator, which would run after its transaction has ended; "
                "return a list instead"
            )
        self.signature = inspect.signature(function)
        parameters = list(self.signature.parameters.values())
        candidates = (each for each in parameters if each.name not in ("self", "cls"))
        parameter = self.signature.parameters.get("tx") or next(candidates, None)
        if parameter is None or parameter.kind is parameter.VAR_KEYWORD:
            raise TypeError(f"{name} needs a parameter for the transaction; name it tx")
        self.parameter = parameter
        self.name = parameter.name
        self.position = parameters.index(parameter)
        if parameter.kind is parameter.KEYWORD_ONLY:
            self.position = 1 << 30
        self.function = function

    def call(self, transaction: Transaction, args: Args, kwargs: Kwargs) -> Any:
        at = self.position
        if at == 0:
            return self.function(transaction, *args, **kwargs)
        if at <= len(args):
            return self.function(*args[:at], transaction, *args[at:], **kwargs)
        return self.function(*args, **kwargs, **{self.name: transaction})

    def take(self, args: Args, kwargs: Kwargs) -> tuple[object, Args]:
        at = self.position
        if at < len(args):
            return args[at], args[:at] + args[at + 1 :]
        return kwargs.pop(self.name, None), args

    def hide_from(self, wrapper: Any) -> None:
        """So that web frameworks do not look for the transaction in the request."""
        if self.parameter.kind is not self.parameter.VAR_POSITIONAL:
            rest = [each for each in self.signature.parameters.values() if each.name != self.name]
            wrapper.__signature__ = self.signature.replace(parameters=rest)
            annotations = getattr(wrapper, "__annotations__", {})
            wrapper.__annotations__ = {k: v for k, v in annotations.items() if k != self.name}
