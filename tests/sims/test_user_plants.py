import re
from pathlib import Path

import pytest

from plant_sims import PlantError, Simulation, create_plant

MANUAL = Path(__file__).parents[2] / "docs" / "simulator.md"


@pytest.fixture
def source(tmp_path):
    """The manual's examples, and some mistakes."""
    blocks = re.findall(r"```python\n(# my_plants.py.*?)```", MANUAL.read_text(), re.DOTALL)
    mistakes = "class Stranger: pass\ndef costless(u): return {'x': 1}\ndef broken(u): return 1 / 0"
    path = tmp_path / "my_plants.py"
    path.write_text("\n".join([*blocks, mistakes]))
    return path


def test_a_function_gets_time_and_options(source):
    plant = create_plant(f"{source}:bowl", inputs=2, speed=0.5)
    best, cost = plant.optimum(4)
    assert (*best, cost) == pytest.approx((2, 3, 0), abs=1e-5)


def test_a_function_from_a_module_with_named_inputs():
    inputs = [{"name": "valve", "min": 1, "max": 3, "start": 2}]
    plant = create_plant("statistics:fmean", inputs=inputs, goal="maximize")
    assert plant.inputs[0].name == "valve"
    assert plant.optimum() == ([3], 3)


def test_a_dynamic_class_needs_no_optimum_of_its_own(source):
    plant = create_plant(f"{source}:Kiln")
    assert plant.optimum()[0] == pytest.approx([60], abs=0.01)
    simulation = Simulation(plant)
    assert simulation.read(0)["celsius"] == 200
    simulation.apply(0, [60])
    assert simulation.read(30)["celsius"] == pytest.approx(452.85, abs=0.01)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sollar", {}, "choose quadratic, solar"),
        ("solar", {"sun": 1}, "options: irradiance, variation"),
        ("quadratic", {"epsilon": -1}, "epsilon must be at least 0"),
        ("missing.py:f", {}, "cannot load plant 'missing.py:f'"),
        ("FILE:absent", {}, "no attribute 'absent'"),
        ("FILE:bowl", {}, "needs the option `inputs`"),
        ("FILE:bowl", {"inputs": [("a", 1, 0, 0)]}, "max of a must be above"),
        ("FILE:bowl", {"inputs": 2, "goal": "up"}, "goal must be"),
        ("FILE:Stranger", {}, "derive from plant_sims.Plant"),
        ("FILE:costless", {"inputs": 1}, 'must include "cost"'),
        ("FILE:broken", {"inputs": 1}, "ZeroDivisionError"),
    ],
)
def test_a_mistake_is_explained(source, name, options, message):
    with pytest.raises(PlantError, match=re.escape(message)):
        create_plant(name.replace("FILE", str(source)), **options)
