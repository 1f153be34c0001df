"""Structural estimation for trade and spatial economics, with bands on every counterfactual.

The names in `__all__`, and in the topic modules beside this file, are the public interface. Each
is loaded on first use, so importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {
    "data_schemas.core.errors": (
        "ComputationError",
        "HatbandError",
        "HatbandWarning",
        "InputError",
    ),
    "data_schemas.reading.files": ("read",),
    "data_schemas.reading.datasets": ("dataset",),
    "data_schemas.tables.table": ("Table",),
    "estimation.core.estimate": ("Estimate",),
    "estimation.gravity.estimators": ("ols", "ppml"),
    "estimation.iv.linear": ("iv",),
    "estimation.firm_selection.constrained_gravity": ("constrained_gravity",),
    "estimation.core.split": ("split",),
    "model.armington.model": ("Armington",),
    "model.scenarios.change": ("Change",),
    "model.core.distributions": ("LogNormal", "Normal", "Uniform"),
    "model.ecommerce.model": ("Ecommerce",),
    "model.firm_selection.model": ("FirmSelection",),
    "model.fulfillment.model": ("Fulfillment",),
    "model.input_output.model": ("InputOutput",),
    "model.production_network.model": ("ProductionNetwork",),
    "model.armington.simulate": ("simulate_world",),
    "model.runtime.workers": ("Workers",),
    "report.tables.tables": ("table",),
    "study.effects.counterfactual": ("counterfactual",),
    "study.effects.effects": ("Effects",),
    "study.parameters.quantities": ("Each",),
    "study.parameters.samples": ("Samples",),
    "study.output.result": ("Result",),
    "study.running.run": ("run",),
    "study.running.check": ("check",),
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
_TOPICS = (
    "bayes",
    "border",
    "ecommerce",
    "fulfillment",
    "instruments",
    "networks",
    "plots",
    "prepare",
)

__all__ = [
    "Armington",
    "Change",
    "ComputationError",
    "Each",
    "Ecommerce",
    "Effects",
    "Estimate",
    "FirmSelection",
    "Fulfillment",
    "HatbandError",
    "HatbandWarning",
    "InputError",
    "InputOutput",
    "LogNormal",
    "Normal",
    "ProductionNetwork",
    "Result",
    "Samples",
    "Table",
    "Uniform",
    "Workers",
    "bayes",
    "border",
    "check",
    "constrained_gravity",
    "counterfactual",
    "dataset",
    "ecommerce",
    "fulfillment",
    "instruments",
    "iv",
    "networks",
    "ols",
    "plots",
    "ppml",
    "prepare",
    "read",
    "run",
    "simulate_world",
    "split",
    "table",
]

if TYPE_CHECKING:
    from . import bayes, border, ecommerce, fulfillment, instruments, networks, plots, prepare
    from .data_schemas.core.errors import ComputationError, HatbandError, HatbandWarning, InputError
    from .data_schemas.reading.datasets import dataset
    from .data_schemas.reading.files import read
    from .data_schemas.tables.table import Table
    from .estimation.core.estimate import Estimate
    from .estimation.core.split import split
    from .estimation.firm_selection.constrained_gravity import constrained_gravity
    from .estimation.gravity.estimators import ols, ppml
    from .estimation.iv.linear import iv
    from .model.armington.model import Armington
    from .model.armington.simulate import simulate_world
    from .model.core.distributions import LogNormal, Normal, Uniform
    from .model.ecommerce.model import Ecommerce
    from .model.firm_selection.model import FirmSelection
    from .model.fulfillment.model import Fulfillment
    from .model.input_output.model import InputOutput
    from .model.production_network.model import ProductionNetwork
    from .model.runtime.workers import Workers
    from .model.scenarios.change import Change
    from .report.tables.tables import table
    from .study.effects.counterfactual import counterfactual
    from .study.effects.effects import Effects
    from .study.output.result import Result
    from .study.parameters.quantities import Each
    from .study.parameters.samples import Samples
    from .study.running.check import check
    from .study.running.run import run
else:

    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name in _TOPICS:
            return import_module(f".{name}", __name__)
        if name not in _MODULES:
            raise AttributeError(f"module 'hatband' has no attribute '{name}'")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)

    def __dir__():
        return __all__
