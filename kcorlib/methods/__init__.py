"""The normalizations, by the names that `methods` takes in a params file."""

from importlib import import_module

from kcorlib.cohorts.params import METHOD_NAMES
from kcorlib.methods.base import Method

METHODS: dict[str, Method] = {
    name: import_module(f"{__name__}.{name}").METHOD for name in METHOD_NAMES
}
