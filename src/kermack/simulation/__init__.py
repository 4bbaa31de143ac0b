"""Deterministic simulation of a Model: one trajectory, or a batch of runs with their gradients."""

from kermack.engine.codegen.calling import LANES
from kermack.simulation.results import Batch, Peak
from kermack.simulation.runner import BatchRunner, Reading, Runner, by_structure, gradient_obstacle
from kermack.simulation.settings import Settings, output_times
from kermack.simulation.sweeps import Sweep, sweep
from kermack.simulation.trajectory import Trajectory, simulate

__all__ = ["LANES", "Batch", "Peak", "Settings", "Sweep", "Trajectory", "output_times", "simulate", "sweep"]
__all__ += ["BatchRunner", "Reading", "Runner", "by_structure", "gradient_obstacle"]
