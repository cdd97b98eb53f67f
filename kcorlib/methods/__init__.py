"""The normalizations, by the names that `methods` takes in a params file."""

from kcorlib.methods import gamma, none, quantile, sin
from kcorlib.methods.base import Method

METHODS: dict[str, Method] = {
    module.METHOD.name: module.METHOD for module in (gamma, quantile, sin, none)
}
