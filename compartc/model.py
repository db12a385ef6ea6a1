"""The public model. It only hands each call to the stage that does the work."""

from __future__ import annotations

import datetime
import html
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from compartc.errors import CompartcWarning
from compartc.language.checked import CheckedModel
from compartc.lowering.values import Values, bind
from compartc.sbml.api import as_sbml, load_any, parse_any
from compartc.studies.notes.note import warn_of
from compartc.studies.params import check_defaults, checked_values, scenario_notes

if TYPE_CHECKING:
    import pandas
    import sympy

    from compartc.analysis.equilibria.api import Equilibrium
    from compartc.analysis.r0.derive import R0
    from compartc.studies.bifurcation.result import Bifurcation
    from compartc.studies.comparison import Comparison
    from compartc.studies.fitting.result import Fit
    from compartc.studies.prcc import RankCorrelations
    from compartc.studies.run import Run
    from compartc.studies.sensitivity import Sensitivity
    from compartc.studies.sweeps.designs import Design
    from compartc.studies.sweeps.result import Sweep
    from compartc.studies.threshold.result import Threshold

When = float | str | datetime.date  # a model time, or a date; numpy's and pandas' dates do too
Params = Mapping[str, Any] | None
Ranges = Iterable[str] | Mapping[str, tuple[When, When] | None] | None  # names, or names with their own ranges


def load(source: str | os.PathLike[str]) -> Model:
    """Read a `.compart` file or an SBML file, or else the bundled model of that name."""
    return _with_warnings(load_any(source))


def parse(text: str, *, name: str = "model") -> Model:
    """Read a model from its text, which may be SBML. The files that it names are found from the working folder."""
    return _with_warnings(parse_any(text, name=name))


def compare(
    models: Model | str | os.PathLike[str] | Iterable[Model | str | os.PathLike[str]], **options: Any
) -> Comparison:
    """Compare several models, or the scenarios of one. With `data`, fit each, and rank them by AIC or leave-one-out.

    The options are those of `Model.simulate`, or with `data` those of `Model.fit`.
    """
    from compartc.studies.comparison import compare_models

    given = [models] if isinstance(models, str | os.PathLike) or not isinstance(models, Iterable) else models
    return compare_models([(each if isinstance(each, Model) else load(each))._checked for each in given], **options)


def _with_warnings(checked: CheckedModel) -> Model:
    model = Model(checked)
    for each in checked.warnings:
        warnings.warn(each.render(checked.text, checked.path or f"<{checked.name}>"), CompartcWarning, stacklevel=3)
    return model


class Model:
    """A checked model. Make one with `compartc.load` or `compartc.parse`.

    Its methods share these arguments:

    - `params` sets parameters and, by a compartment's name, initial values: `{"beta": 0.4, "I": 10}`.
    - `scenario` names one of the file's scenarios, which is applied before `params`.
    - `until` is the end of a run, as a time or a date, and `times` are the output times.
    - `measures` are the numbers to take from a run, such as "peak(I)"; `series` are the curves to keep, such as "Rt".
    - `method` is an ODE solver, with the tolerances `rtol` and `atol`, or "gillespie" or "binomial" for stochastic
      runs. `dt` is the fixed step of "rk4" and "binomial".
    """

    def __init__(self, checked: CheckedModel) -> None:
        check_defaults(checked)
        self._checked = checked

    @property
    def name(self) -> str:
        return self._checked.name

    @property
    def compartments(self) -> list[str]:
        """The names in order, with one for each stratum of an indexed compartment."""
        return list(self._checked.state_names)

    @property
    def levels(self) -> dict[str, list[str]]:
        """The levels of each index, in the order that the axes of results have."""
        return {name: list(index.levels) for name, index in self._checked.indices.items()}

    @property
    def parameters(self) -> dict[str, Any]:
        """Each default: a float, an array for an indexed parameter, or None where the file gives no value."""
        values = bind(self._checked, allow_missing=True)
        arrays = {name: values.array(name)[..., 0] for name in self._checked.parameters}
        return {
            name: None if name in values.missing else a.copy() if a.ndim else float(a) for name, a in arrays.items()
        }

    @property
    def scenarios(self) -> list[str]:
        """The names of the file's scenarios."""
        return list(self._checked.scenarios)

    @property
    def odes(self) -> dict[str, sympy.Expr]:
        """The rate of change of each compartment, or of each of its Erlang stages: `E[1]`, `E[2]` and so on."""
        from compartc.symbolic.odes import odes

        return odes(self._checked)

    @property
    def jacobian(self) -> sympy.Matrix:
        """The partial derivatives of `odes`, with a row for each equation and a column for each compartment."""
        from compartc.symbolic.odes import jacobian

        return jacobian(self._checked)

    def r0(self, params: Params = None, *, scenario: str | None = None) -> R0:
        """The basic reproduction number, with its derivation by the next-generation matrix."""
        from compartc.analysis.r0.derive import derive_r0

        return derive_r0(self._checked, self._analysed(params, scenario))

    def equilibria(self, params: Params = None, *, scenario: str | None = None) -> list[Equilibrium]:
        """The disease-free and endemic equilibria, with their local stability."""
        from compartc.analysis.equilibria.api import equilibria

        return equilibria(self._checked, self._analysed(params, scenario))

    def bifurcation(
        self,
        parameter: str,
        within: tuple[When, When] | None = None,
        *,
        params: Params = None,
        scenario: str | None = None,
    ) -> Bifurcation:
        """A bifurcation diagram: the equilibria and their stability over a parameter's range, or `within` another."""
        from compartc.studies.bifurcation.api import bifurcation

        return bifurcation(self._checked, parameter, within, params, scenario)

    def simulate(
        self,
        params: Params = None,
        *,
        scenario: str | None = None,
        until: When | None = None,
        times: Iterable[float] | None = None,
        measures: Iterable[str] | None = None,
        method: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        dt: float | None = None,
        seed: int | None = None,
    ) -> Run:
        """Run the model once. The methods `gillespie` and `binomial` give a stochastic run, which `seed` fixes."""
        from compartc.studies.requests import measures_of
        from compartc.studies.run import Run
        from compartc.studies.settings import make_settings

        model = self._checked
        solving: dict[str, Any] = {"method": method, "rtol": rtol, "atol": atol, "dt": dt, "seed": seed}
        settings = make_settings(model, **solving, until=until, times=times, allow_stochastic=True)
        return Run(checked_values(model, params, scenario), measures_of(model, measures), settings)

    def sweep(
        self,
        design: Any,
        *,
        params: Params = None,
        scenario: str | None = None,
        until: When | None = None,
        times: Iterable[float] | None = None,
        measures: Iterable[str] | None = None,
        series: Iterable[str] | None = None,
        method: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        dt: float | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        out: str | os.PathLike[str] | None = None,
        resume: bool = False,
        client: Any = None,
    ) -> Sweep:
        """Run the model for each row of a design: arrays by name, a DataFrame, a `grid` or a `sample`.

        With `out`, results stream to that path, and `resume` completes what was interrupted. With a Dask `client`,
        the runs go to its cluster. A failed run raises nothing: its values are NaN and its status says why.
        Under a stochastic method, each row is run `replicates` times.
        """
        from compartc.studies.settings import make_settings
        from compartc.studies.sweeps.api import run_sweep

        solving: dict[str, Any] = {"method": method, "rtol": rtol, "atol": atol, "dt": dt, "seed": seed}
        settings = make_settings(
            self._checked, **solving, until=until, times=times, allow_stochastic=True, replicates=replicates
        )
        asked: dict[str, Any] = {"params": params, "scenario": scenario, "measures": measures, "series": series}
        return run_sweep(
            self._checked, design, settings, **asked, threads=threads, out=out, resume=resume, client=client
        )

    def ensemble(
        self,
        runs: int,
        *,
        method: str = "gillespie",
        seed: int | None = None,
        params: Params = None,
        scenario: str | None = None,
        until: When | None = None,
        times: Iterable[float] | None = None,
        measures: Iterable[str] | None = None,
        series: Iterable[str] | None = None,
        dt: float | None = None,
        threads: int | None = None,
        out: str | os.PathLike[str] | None = None,
        resume: bool = False,
        client: Any = None,
    ) -> Sweep:
        """Stochastic runs at one set of values, by `gillespie` (exact) or `binomial`. The rest is as for `sweep`."""
        from compartc.studies.settings import make_settings, whole_number
        from compartc.studies.sweeps.api import ENSEMBLE, run_sweep

        drawn: dict[str, Any] = {"allow_stochastic": True, "seed": seed, "replicates": whole_number("runs", runs, 1)}
        settings = make_settings(self._checked, method=method, dt=dt, until=until, times=times, **drawn)
        asked: dict[str, Any] = {"params": params, "scenario": scenario, "measures": measures, "series": series}
        return run_sweep(
            self._checked, ENSEMBLE, settings, **asked, threads=threads, out=out, resume=resume, client=client
        )

    def sample(self, runs: int, *, method: str = "sobol", seed: int | None = 0, vary: Ranges = None) -> Design:
        """A design for `sweep`, drawn from the priors and ranges of all that have one, or of those in `vary`.

        The `method` is "sobol", "lhs" (a Latin hypercube) or "random". `vary` may give ranges: `{"beta": (0.1, 1)}`.
        """
        from compartc.studies.sweeps.designs import sample

        return sample(self._checked, runs, method=method, seed=seed, vary=vary)

    def sensitivity(
        self,
        measure: str,
        *,
        index: str = "sobol",
        samples: int = 4096,
        seed: int | None = 0,
        vary: Ranges = None,
        params: Params = None,
        scenario: str | None = None,
        until: When | None = None,
        method: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        dt: float | None = None,
        threads: int | None = None,
    ) -> Sensitivity | RankCorrelations:
        """Global sensitivity of a measure over priors and ranges, with `vary` as for `sample`.

        The `index` is "sobol" (first-order and total Sobol indices) or "prcc" (partial rank correlation coefficients).
        """
        from compartc.studies.sensitivity import sensitivity
        from compartc.studies.settings import make_settings

        settings = make_settings(self._checked, method=method, rtol=rtol, atol=atol, dt=dt, until=until)
        drawn: dict[str, Any] = {"index": index, "samples": samples, "seed": seed, "vary": vary}
        return sensitivity(self._checked, measure, settings, **drawn, params=params, scenario=scenario, threads=threads)

    def threshold(
        self,
        measure: str,
        value: When,
        parameter: str,
        within: tuple[When, When] | None = None,
        *,
        params: Params = None,
        scenario: str | None = None,
        until: When | None = None,
        method: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        dt: float | None = None,
    ) -> Threshold:
        """The least value of a parameter at which a measure equals `value`, in its range or `within` another.

        A warning names any further solutions. Raises `AnalysisError` if there is none.
        """
        from compartc.studies.settings import make_settings
        from compartc.studies.threshold.api import threshold

        settings = make_settings(self._checked, method=method, rtol=rtol, atol=atol, dt=dt, until=until)
        return threshold(self._checked, measure, value, parameter, within, settings, params, scenario)

    def fit(
        self,
        data: str | os.PathLike[str] | pandas.DataFrame,
        *,
        observe: Mapping[str, str],
        estimate: Ranges,
        loss: str = "sse",
        intervals: str = "wald",
        draws: int | None = None,
        priors: Mapping[str, str] | None = None,
        varying: Mapping[str, float] | None = None,
        seed: int | None = 0,
        until: When | None = None,
        params: Params = None,
        scenario: str | None = None,
        method: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        dt: float | None = None,
        time: str | list[str] | tuple[str, ...] | None = None,
        where: Mapping[str, str] | None = None,
        sheet: str | None = None,
        cumulative: bool = False,
        start_date: str | datetime.date | None = None,
        date_format: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        since: str | float | datetime.date | None = None,
        through: str | float | datetime.date | None = None,
        sum: bool = False,
        count: bool = False,
        weeks: str | None = None,
        dated: str | None = None,
        negative: str | None = None,
    ) -> Fit:
        """Estimate parameters and initial values. `observe` maps expressions of the model to columns of the data.

        `estimate` lists names, or maps them to ranges. `loss` chooses the likelihood: "sse" (Gaussian, or least
        squares), "poisson" or "negbin" (negative binomial). The 95% `intervals` are "wald", "profile" (by the profile
        likelihood) or "posterior" (credible intervals, from that many `draws`).

        `priors` overrides those of the file. `varying={"beta": 14}` makes a parameter time-varying, with a knot every
        14 units of time. Either implies the posterior. `until` projects the fitted run. The arguments from `time` on
        say how to read the data, as do the options of the same names in `compartc fit --help`.
        """
        from compartc.studies.fitting.api import fit_model

        solving = {"method": method, "rtol": rtol, "atol": atol, "dt": dt}
        reading: dict[str, Any] = {"time": time, "where": where, "sheet": sheet, "since": since, "through": through}
        reading |= {"cumulative": cumulative, "sum": sum, "count": count, "negative": negative}
        reading |= {"start_date": start_date, "weeks": weeks, "dated": dated}
        reading |= {"date_format": date_format, "decimal": decimal, "encoding": encoding}
        return fit_model(
            self._checked,
            data,
            observe=observe,
            estimate=estimate,
            loss=loss,
            intervals=intervals,
            draws=draws,
            priors=priors,
            varying=varying,
            seed=seed,
            until=until,
            params=params,
            scenario=scenario,
            solving=solving,
            reading=reading,
        )

    def to_sbml(self) -> str:
        """The model as SBML level 3 version 2, with its strata and Erlang stages written out."""
        return as_sbml(self._checked)

    def _analysed(self, params: Params, scenario: str | None) -> Values:
        values = checked_values(self._checked, params, scenario, allow_missing=True)
        warn_of(scenario_notes(values), self.name, 1, stacklevel=3)
        return values

    def __repr__(self) -> str:
        model = self._checked
        return f"<Model {model.name}: {', '.join(model.compartments)}; {len(model.flows)} transitions>"

    def _repr_html_(self) -> str:
        from compartc.reports.equations import equations_latex

        return f"<p><b>{html.escape(self.name)}</b></p>$${html.escape(equations_latex(self._checked))}$$"
