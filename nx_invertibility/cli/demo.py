"""nx-invertibility demo"""

from textwrap import indent

import click

from nx_invertibility.algorithms.invertibility import structural_invertibility
from nx_invertibility.algorithms.result import InvertibilityResult
from nx_invertibility.cli.reporting import emit, json_option
from nx_invertibility.datasets.examples import eleven_node_example
from nx_invertibility.wording import listing

INPUTS = ["x3", "x5", "x8"]
FAILING_SENSORS = ["x2", "x4", "x9"]
REPAIRED_SENSORS = ["x2", "x4", "x6"]


@click.command("demo")
@click.option(
    "--full",
    is_flag=True,
    help="Go from the first check to the estimated input, on the paper's protein cascade. "
    "Needs the extra 'estimate'.",
)
@json_option
def command(full: bool, as_json: bool) -> None:
    """Walk through the paper's eleven-node example: sensors that fail, why, and the repair.

    \b
    Example:
      nx-invertibility demo
    """
    if full:
        from nx_invertibility.cli.full_demo import FullDemo

        demo = FullDemo.run()
        emit(as_json, demo.to_dict, demo.__str__)
        return
    G = eleven_node_example()
    failing = structural_invertibility(G, INPUTS, FAILING_SENSORS)
    repaired = structural_invertibility(G, INPUTS, REPAIRED_SENSORS)
    emit(
        as_json,
        lambda: {"failing": failing.to_dict(), "repaired": repaired.to_dict()},
        lambda: _story(failing, repaired),
    )


def _story(failing: InvertibilityResult, repaired: InvertibilityResult) -> str:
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
