"""The package's shape: its layers, its public names, and what importing it costs."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import xarray as xr

import xsfa

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
SOURCES = sorted((ROOT / "xsfa").rglob("*.py"))

# From the top. Each part may import itself and those after it.
LAYERS = [
    *["__init__", "accessor", "hmd", "datasets", "plot", "model", "terms", "structures"],
    *["_columns", "_positions", "_labels", "_progress", "_scratch", "errors", "core"],
]

ROOMS = {
    "model": """
        __init__ automatic fitting choose arrays results storage updating forecasting defaults
        predicting estimate record spec boundary layout warning extras
    """,
}

PUBLIC = {
    "xsfa": """
        Fit RankSelection correlation cross_validate datasets errors fit hmd impute
        likelihood_ratio_test load matricize nearest_factor_model plot predict recommend
        select_ranks simulate structures terms unmatricize VarianceComponent backtest forecast
    """,
    "xsfa.datasets": "synthetic_deaths synthetic_mortality synthetic_sea",
    "xsfa.errors": """
        ConvergenceWarning HeywoodWarning InputError NoMaximumError TooLargeError XsfaWarning
        PoorModelWarning
    """,
    "xsfa.hmd": """
        PAPER_COUNTRIES DataWarning DownloadError FileFormatError LoginError fetch heligman_pollard
        life_expectancy life_table log_rates mortality_mean read cohort_rates collapse_ages
        annuity split_ages standardized_rate
    """,
    "xsfa.plot": "FitPlots cross_validation forecast rank_path",
    "xsfa.structures": "Cohort Seasonal Smooth Trend",
    "xsfa.terms": "Term constant covariate effect piecewise polynomial spline",
}
INTERNAL = {"xsfa.accessor", "xsfa.core", "xsfa.model"}
INTERNAL |= {"xsfa.hmd.demography", "xsfa.hmd.download", "xsfa.hmd.files"}

MEMBERS = {
    xsfa.Fit: """
        aic bic coefficients converged correlation covariance data explained_variance history
        imputations impute loadings loglik loglik_error mean method mode_tests n_parameters
        noise_variance plot posterior predict ranks residuals sample_prior save scores simulate
        to_arviz total_variance uniquenesses decompose variance_components forecast
        factor_correlation interval separability_test update
    """,
    xsfa.RankSelection: "fit ranks table",
    xsfa.plot.FitPlots: """
        components correlation cross_validation curves departures lags loadings prediction
        rank_path residual_map residuals trace forecast
    """,
    xsfa.terms.Term: "",
    xr.Dataset.sfa: "fit forecast impute predict recommend",
    xr.DataArray.sfa: """
        correlation cross_validate fit impute matricize predict recommend select_ranks unmatricize
        backtest forecast
    """,
}


def imports(path):
    """Return the dotted name of everything that a file imports, inside functions too."""
    package = path.relative_to(ROOT).parts[:-1]
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = ".".join([*base, *filter(None, [node.module])])
            names += [f"{module}.{alias.name}" for alias in node.names]
    return names


def layer_of_file(path):
    return path.relative_to(ROOT / "xsfa").parts[0].removesuffix(".py")


def layer_of_import(name):
    """A name that is no part of the package, such as `xsfa.fit`, comes from its top."""
    part = name.partition(".")[2].partition(".")[0]
    return part if part in LAYERS else "__init__"


def visible(names):
    return {name for name in names if not name.startswith("_")}


def test_every_part_has_a_layer():
    assert {layer_of_file(path) for path in SOURCES} == set(LAYERS)


def test_imports_point_only_downward():
    upward = [
        f"{path.relative_to(ROOT).as_posix()} imports {name}"
        for path in SOURCES
        for name in imports(path)
        if name.partition(".")[0] == "xsfa"
        and LAYERS.index(layer_of_import(name)) < LAYERS.index(layer_of_file(path))
    ]
    assert upward == ["xsfa/model/results/members.py imports xsfa.plot.FitPlots"]  # inside `plot`


@pytest.mark.parametrize("part", ROOMS)
def test_the_rooms_of_a_part_import_only_downward(part):
    rooms, folder = ROOMS[part].split(), ROOT / "xsfa" / part
    own = {p: p.relative_to(folder).parts[0].removesuffix(".py") for p in folder.rglob("*.py")}
    assert set(own.values()) == set(rooms)
    upward = [
        f"{path.relative_to(ROOT).as_posix()} imports {name}"
        for path, room in own.items()
        for name in imports(path)
        if name.startswith(f"xsfa.{part}.") and rooms.index(name.split(".")[2]) < rooms.index(room)
    ]
    assert not upward


def test_the_core_knows_nothing_of_labels():
    core = [path for path in SOURCES if layer_of_file(path) == "core"]
    packages = {name.partition(".")[0] for path in core for name in imports(path)}
    assert "numpy" in packages
    assert not packages & {"xarray", "pandas"}


def test_every_imported_package_is_declared():
    extras = PROJECT["optional-dependencies"]
    offered = re.fullmatch(r"xsfa\[(.*)\]", extras["all"][0])[1].split(",")
    requirements = PROJECT["dependencies"] + [line for name in offered for line in extras[name]]
    declared = {re.match(r"\w+", line)[0] for line in requirements}
    imported = {name.partition(".")[0] for path in SOURCES for name in imports(path)}
    # The two are imported only for labels that the user made with them. pandas requires dateutil.
    assert imported - sys.stdlib_module_names - declared <= {"xsfa", "cftime", "dateutil"}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_module_exports_exactly_the_intended_names(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    if hasattr(module, "__path__"):
        offered = visible(vars(module)) - {n.removeprefix(f"{name}.") for n in INTERNAL}
    else:
        borrowed = {imported.rpartition(".")[2] for imported in imports(Path(module.__file__))}
        offered = {n for n in visible(vars(module)) if not inspect.ismodule(getattr(module, n))}
        offered -= borrowed
    assert offered == set(module.__all__)


def test_no_module_is_public_by_accident():
    dotted = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in SOURCES
    }
    exposed = {n for n in dotted if "._" not in n and not n.startswith(tuple(INTERNAL))}
    assert exposed == set(PUBLIC)


@pytest.mark.parametrize("cls", MEMBERS, ids=lambda cls: cls.__name__)
def test_a_class_has_exactly_the_intended_members(cls):
    assert visible([*dir(cls), *inspect.get_annotations(cls)]) == set(MEMBERS[cls].split())


def test_the_manual_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"\.\. auto(?:function|class|module):: xsfa\.(\w+)", page)
    assert set(listed) == set(xsfa.__all__)


def test_importing_loads_no_extra_and_says_nothing():
    extras = {"matplotlib", "distributed", "netCDF4", "zarr"}
    code = f"import sys, xsfa; print(sorted({extras} & sys.modules.keys()))"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (run.stdout.strip(), run.stderr) == ("[]", "")


def test_the_versions_agree():
    assert xsfa.__version__ == PROJECT["version"]
