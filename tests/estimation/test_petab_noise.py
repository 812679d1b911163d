"""PEtab's noise in a fit. The observable is one unknown constant, so each answer has a formula.

The input acts on a state and an observable of its own.
"""

import warnings

import numpy as np
import pytest

import nx_invertibility as nxi

VALUES = np.random.default_rng(0).lognormal(np.log(2), 0.25, 60)


@pytest.fixture
def fit(tmp_path):
    def fitted(formula, scale="lin", distribution="normal", most=(9, 9), **options):
        """`most` has the upper bounds of the level and of the noise parameter sigma."""
        model = nxi.OdeModel(
            {"x": "1 - x", "z": "-z"}, parameters={"level": 1}, initial={"x": 1, "z": 0}
        )
        nxi.write_model(model, tmp_path / "m.xml")
        files = {
            "o.tsv": "observableId|observableFormula|noiseFormula|observableTransformation|"
            f"noiseDistribution\ny|level*x|{formula}|{scale}|{distribution}\nz_obs|z|0.1|lin|normal",
            "c.tsv": "conditionId\nc",
            "p.tsv": "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\n"
            f"level|lin|0.1|{most[0]}|1|1\nsigma|lin|0.001|{most[1]}|0.35|1",
            "d.tsv": "observableId|simulationConditionId|time|measurement\n"
            + "\n".join(
                f"y|c|{time}|{value}\nz_obs|c|{time}|0" for time, value in enumerate(VALUES)
            ),
            "p.yaml": "format_version: 1\nparameter_file: p.tsv\nproblems:\n- sbml_files: [m.xml]\n"
            "  condition_files: [c.tsv]\n  measurement_files: [d.tsv]\n  observable_files: [o.tsv]",
        }
        for name, text in files.items():
            (tmp_path / name).write_text(text.replace("|", "\t"))
        with warnings.catch_warnings(action="ignore"):
            problem = nxi.read_model(tmp_path / "p.yaml")
            return nxi.reconstruct_inputs(
                problem, "z", unknown="level", penalty="smooth", intervals=1, **options
            )

    return fitted


def test_relative_noise_is_evaluated_at_the_simulation(fit):
    """Weights from the measurements would give a level that is a tenth lower."""
    result = fit("0.25*y")
    assert result.estimates["level"] == pytest.approx(VALUES.mean(), rel=2e-3)
    assert result.noise["y"] == pytest.approx(0.25 * VALUES.mean(), rel=5e-3)


@pytest.mark.parametrize("most", [9, 0.42])
def test_a_noise_parameter_is_estimated_within_its_bounds(fit, most):
    expected = min(VALUES.std(ddof=1), most)
    assert fit("sigma", most=(9, most)).noise["y"] == pytest.approx(expected, rel=0.02)


def test_an_unknown_parameter_keeps_the_tables_bounds(fit):
    assert fit("0.5", most=(1.5, 9)).estimates["level"] == pytest.approx(1.5, rel=1e-3)


def test_a_given_noise_keeps_the_transformation(fit):
    result, level = fit("sigma", "log10", noise=0.1), np.exp(np.log(VALUES).mean())
    assert result.estimates["level"] == pytest.approx(level, rel=2e-3)
    deviation = level * 0.1 * np.log(10) / np.sqrt(len(VALUES))
    assert result.estimate_std["level"] == pytest.approx(deviation, rel=0.02)


def test_laplace_noise_gives_the_mean_of_the_exact_posterior(fit):
    levels = np.linspace(1, 3, 2001)
    density = np.exp(-np.abs(VALUES - levels[:, None]).sum(axis=1) / 0.4)
    expected = np.average(levels, weights=density)
    assert abs(expected - VALUES.mean()) > 0.04
    found = fit("0.4", distribution="laplace").estimates["level"]
    assert found == pytest.approx(expected, abs=0.02)
