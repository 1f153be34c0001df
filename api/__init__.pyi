from . import after as after
from . import bayes as bayes
from . import border as border
from . import ecommerce as ecommerce
from . import fulfillment as fulfillment
from . import instruments as instruments
from . import networks as networks
from . import plots as plots
from . import prepare as prepare
from .data_schemas.core.errors import ComputationError as ComputationError
from .data_schemas.core.errors import HatbandError as HatbandError
from .data_schemas.core.errors import HatbandWarning as HatbandWarning
from .data_schemas.core.errors import InputError as InputError
from .data_schemas.reading.datasets import dataset as dataset
from .data_schemas.reading.files import read as read
from .data_schemas.tables.table import Table as Table
from .estimation.after.combinations import combine as combine
from .estimation.core.estimate import Estimate as Estimate
from .estimation.core.split import split as split
from .estimation.ecosystem.adopt import adopt as adopt
from .estimation.firm_selection.constrained_gravity import (
    constrained_gravity as constrained_gravity,
)
from .estimation.gravity.estimators import ols as ols
from .estimation.gravity.estimators import ppml as ppml
from .estimation.gravity.gamma import gamma as gamma
from .estimation.gravity.staggered import staggered as staggered
from .estimation.iv.linear import iv as iv
from .model.armington.model import Armington as Armington
from .model.armington.simulate import simulate_world as simulate_world
from .model.core.distributions import LogNormal as LogNormal
from .model.core.distributions import Normal as Normal
from .model.core.distributions import Uniform as Uniform
from .model.ecommerce.model import Ecommerce as Ecommerce
from .model.firm_selection.model import FirmSelection as FirmSelection
from .model.fulfillment.model import Fulfillment as Fulfillment
from .model.input_output.model import InputOutput as InputOutput
from .model.production_network.model import ProductionNetwork as ProductionNetwork
from .model.runtime.workers import Workers as Workers
from .model.scenarios.change import Change as Change
from .report.tables.tables import table as table
from .study.effects.counterfactual import counterfactual as counterfactual
from .study.effects.effects import Effects as Effects
from .study.output.result import Result as Result
from .study.parameters.quantities import Each as Each
from .study.parameters.samples import Samples as Samples
from .study.running.check import check as check
from .study.running.run import run as run

__version__: str
from .study.output.loading import load as load
