"""The ``demo`` command: two worked examples from the paper."""

from dataclasses import dataclass
from importlib import import_module
from textwrap import indent
from typing import Any

import click
import numpy as np

import nx_invertibility as nxi
from nx_invertibility.arrays import Floats
from nx_invertibility.cli.command_output import json_option, print_result
from nx_invertibility.datasets.examples import eleven_node_example
from nx_invertibility.extras import needs_extra
from nx_invertibility.wording import listing

# The eleven-node example.
INPUTS = ["x3", "x5", "x8"]
FAILING_SENSORS = ["x2", "x4", "x9"]
REPAIRED_SENSORS = ["x2", "x4", "x6"]

# The protein cascade of --full.
SUSPECTS = ["x1", "x3"]
FIRST_SENSORS = ["x3", "x4"]
TRUE_PLACE = "x3"
TIMES = np.linspace(0, 20, 101)
NOISE = 0.01


@click.command("demo")
@click.option(
    "--full",
    is_flag=True,
    help="Run a whole analysis of the paper's protein cascade, from the first check to the "
    "estimated input. Needs the extra 'estimate'.",
)
@json_option
def demo_command(full: bool, as_json: bool) -> None:
    """Walk through the paper's eleven-node example: sensors that fail, why, and the repair.

    \b
    Example:
      nx-invertibility demo
    """
    if full:
        demo = FullDemo.run()
        print_result(as_json, demo.to_dict, demo.__str__)
        return
    G = eleven_node_example()
    failing = nxi.structural_invertibility(G, INPUTS, FAILING_SENSORS)
    repaired = nxi.structural_invertibility(G, INPUTS, REPAIRED_SENSORS)
    print_result(
        as_json,
        lambda: {"failing": failing.to_dict(), "repaired": repaired.to_dict()},
        lambda: _explanation(failing, repaired),
    )


def _explanation(failing: "nxi.InvertibilityResult", repaired: "nxi.InvertibilityResult") -> str:
    old, new = failing.sensors - repaired.sensors, repaired.sensors - failing.sensors
    return "\n".join(
        [
            "The paper's eleven-node example, reconstructed from its text.",
            f"Unknown inputs act on {listing(INPUTS)}.",
            f"\nWith sensors at {listing(FAILING_SENSORS)}:",
            indent(str(failing), "  "),
            f"\nThe repair moves the sensor at {listing(old)} to {listing(new)}:",
            indent(str(repaired), "  "),
        ]
    )


def true_input(times: Floats) -> Floats:
    """Return the pulse that acts in the simulated experiment, and that the model lacks."""
    return 0.4 * np.exp(-(((times - 10) / 2) ** 2))


@dataclass(frozen=True)
class FullDemo:
    """The results of ``demo --full``, a whole analysis of the paper's protein cascade."""

    check: "nxi.InvertibilityResult"
    sensors: list[str]
    prediction: "nxi.ErrorPrediction"
    location: "nxi.Location"

    @classmethod
    def run(cls) -> "FullDemo":
        """Plan an experiment, simulate it, and analyse its data."""
        # Fail early with the full extra; the first step alone would ask only for "models".
        with needs_extra("estimate"):
            for module in ("sympy", "flint", "casadi"):
                import_module(module)
        model = nxi.datasets.protein_cascade()
        check = nxi.structural_invertibility(model, SUSPECTS, FIRST_SENSORS)
        sensors = sorted(nxi.minimum_sensor_set(model, SUSPECTS))
        prediction = nxi.predict_error(model, SUSPECTS, sensors, TIMES, noise=NOISE)
        truth = nxi.simulate(model, TIMES, known={TRUE_PLACE: true_input})
        generator = np.random.default_rng(0)
        data = {sensor: generator.normal(truth[sensor], NOISE) for sensor in sensors}
        location = nxi.locate_inputs(model, TIMES, data, SUSPECTS, noise=NOISE)
        return cls(check, sensors, prediction, location)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as JSON data, with the true input on the reconstruction's grid."""
        fit = self.location.reconstruction
        return {
            "check": self.check.to_dict(),
            "sensors": self.sensors,
            "prediction": self.prediction.to_dict(),
            "location": self.location.to_dict(),
            "reconstruction": fit.to_dict(),
            "true_input": true_input(fit.times).tolist(),
        }

    def __str__(self) -> str:
        steps = {
            f"1. Can it be done with sensors at {listing(FIRST_SENSORS)}? (check)": self.check,
            "2. Where to measure? (sensors)": f"At {listing(self.sensors)}.",
            "3. How well? (design)": self.prediction,
            "4. Where is the error? (locate)": (
                f"The data are simulated, with noise and a hidden pulse on {TRUE_PLACE}.\n"
                f"{self.location}"
            ),
            "5. What was the input? (reconstruct)": self._comparison(),
        }
        return "\n".join(
            [
                "The paper's protein cascade: x1 drives x2, x2 drives x3, x3 drives x4, "
                "and x4 inhibits x2.",
                f"The model may be wrong at {listing(SUSPECTS)}. Each step names its command.",
                *(f"\n{question}\n{indent(str(text), '  ')}" for question, text in steps.items()),
            ]
        )

    def _comparison(self) -> str:
        fit = self.location.reconstruction
        times = TIMES[::10]
        estimate = np.interp(times, fit.times, fit.inputs[TRUE_PLACE])
        band = 1.96 * np.interp(times, fit.times, fit.input_std[TRUE_PLACE])
        rows = zip(times, true_input(times), estimate, band, strict=True)
        return "\n".join(
            [
                f"time   true   estimated on {TRUE_PLACE}, with the 95% band",
                *("{:4.0f}  {:5.2f}  {:z5.2f} ± {:.2f}".format(*row) for row in rows),
            ]
        )
