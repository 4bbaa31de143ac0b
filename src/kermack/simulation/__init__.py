"""A Model run: one path, or many at once."""

from kermack.engine.ode.solver import LANES
from kermack.simulation.results import Batch, Peak
from kermack.simulation.runner import Runner
from kermack.simulation.settings import Settings, output_times
from kermack.simulation.sweeps import Sweep, sweep
from kermack.simulation.trajectory import Trajectory, simulate

__all__ = ["LANES", "Batch", "Peak", "Runner", "Settings", "Sweep", "Trajectory", "output_times", "simulate", "sweep"]
