"""The normalizations, by the names that `methods` takes in a params file."""

from importlib import import_module

from kcorlib.cohorts.params import METHOD_NAMES
from kcorlib.methods.base import Method
from kcorlib.methods.own import load_method


class _Methods(dict[str, Method]):
    """The library's methods. Any other name is looked up, each time, among the notebooks."""

    def __missing__(self, name: str) -> Method:
        return load_method(name)


METHODS = _Methods({name: import_module(f"{__name__}.{name}").METHOD for name in METHOD_NAMES})
