from . import datasets as datasets
from . import studies as studies
from .algorithms.algebraic import AlgebraicResult as AlgebraicResult
from .algorithms.algebraic import algebraic_invertibility as algebraic_invertibility
from .algorithms.deletion import DeletionTrace as DeletionTrace
from .algorithms.deletion import sensor_deletion_trace as sensor_deletion_trace
from .algorithms.invertibility import is_invertible as is_invertible
from .algorithms.invertibility import structural_invertibility as structural_invertibility
from .algorithms.isolation.isolability import isolability as isolability
from .algorithms.isolation.isolating_set import isolating_sensor_set as isolating_sensor_set
from .algorithms.isolation.multiple.result import SparkResult as SparkResult
from .algorithms.isolation.multiple.spark import spark as spark
from .algorithms.isolation.result import IsolabilityResult as IsolabilityResult
from .algorithms.max_inputs import InputSelection as InputSelection
from .algorithms.max_inputs import max_invertible_inputs as max_invertible_inputs
from .algorithms.observability.observing_set import observing_sensor_set as observing_sensor_set
from .algorithms.observability.result import ObservabilityResult as ObservabilityResult
from .algorithms.observability.strong_observability import (
    strong_observability as strong_observability,
)
from .algorithms.preparation import prepare as prepare
from .algorithms.result import InvertibilityResult as InvertibilityResult
from .algorithms.sensors.all_sensor_sets import all_minimum_sensor_sets as all_minimum_sensor_sets
from .algorithms.sensors.alternatives import sensor_alternatives as sensor_alternatives
from .algorithms.sensors.nearest_set import nearest_sensor_set as nearest_sensor_set
from .algorithms.sensors.redundancy import redundant_sensor_set as redundant_sensor_set
from .algorithms.sensors.roles import sensor_roles as sensor_roles
from .algorithms.sensors.sensor_set import minimum_sensor_set as minimum_sensor_set
from .algorithms.zero_orders import infinite_zero_orders as infinite_zero_orders
from .backend.interface import register as register
from .drawing.draw import draw as draw
from .errors import FormatError as FormatError
from .errors import InvertibilityWarning as InvertibilityWarning
from .errors import NotInvertibleError as NotInvertibleError
from .estimation.design.best_set import best_sensor_set as best_sensor_set
from .estimation.design.predict import predict_error as predict_error
from .estimation.design.result import ErrorPrediction as ErrorPrediction
from .estimation.experiment import Experiment as Experiment
from .estimation.location.locate import locate_inputs as locate_inputs
from .estimation.location.result import Location as Location
from .estimation.reconstruct import reconstruct_inputs as reconstruct_inputs
from .estimation.repair.result import Repair as Repair
from .estimation.repair.result import Repairs as Repairs
from .estimation.repair.result import Term as Term
from .estimation.repair.suggest import suggest_repairs as suggest_repairs
from .estimation.result import Reconstruction as Reconstruction
from .io.reading import read_network as read_network
from .io.writing import write_network as write_network
from .models.influence import influence_graph as influence_graph
from .models.linear import LinearSystem as LinearSystem
from .models.networks.network_model import network_model as network_model
from .models.ode import OdeModel as OdeModel
from .models.readers.reading import read_model as read_model
from .models.simulation.simulate import simulate as simulate
from .models.writers.writing import write_model as write_model
from .network import Network as Network

__version__: str
