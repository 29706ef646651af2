"""Simulated plants with known optima, their impairments, and servers for each kind of link."""

from plant_sims.catalogue import PLANTS, create_plant
from plant_sims.impairments import Impairments
from plant_sims.plant import Input, Plant, PlantError
from plant_sims.simulation import Simulation

__all__ = ["PLANTS", "Impairments", "Input", "Plant", "PlantError", "Simulation", "create_plant"]
