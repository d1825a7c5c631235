"""The kinds that make up a fit's record."""

from dataclasses import fields
from typing import Any

from xsfa import structures
from xsfa._columns import Covariate, Effect, Piecewise, Spline
from xsfa.core.calibration.baselines import Check
from xsfa.core.calibration.calibration import Calibration
from xsfa.core.covariance import Separable, Sum
from xsfa.core.covariance.structures import KINDS, Prior, Shape, Structure
from xsfa.core.learning.sampler.draws import Draws
from xsfa.core.mean.basis import Basis, Block
from xsfa.core.mean.design import Design
from xsfa.core.model import Model
from xsfa.model.boundary.bounds import Bounds
from xsfa.model.boundary.form import Form
from xsfa.model.boundary.scale import Scale
from xsfa.model.boundary.units import Measure, is_pint
from xsfa.model.extras import import_extra
from xsfa.model.layout import dims_of
from xsfa.model.record import Climb, Record, Sampling, Summed
from xsfa.model.spec.cohorts import OfCohort
from xsfa.model.spec.mean import Mean, main_effects
from xsfa.model.spec.measurement import Measurement
from xsfa.model.storage.codec import Kind, attributes, former
from xsfa.terms import Term

_SETTINGS = [getattr(structures, name) for name in structures.__all__]


def _fields(value: Any, without: str = "") -> dict[str, Any]:
    return {f.name: getattr(value, f.name) for f in fields(value) if f.init and f.name != without}


def _record_parts(record: Record) -> dict[str, Any]:
    # The mean and the model share one design, which is stored once.
    return {**_fields(record), "mean": _fields(record.mean, without="design")}


def _record(mean: dict[str, Any], model: Model, **parts: Any) -> Record:
    return Record(mean=Mean(design=model.design, **mean), model=model, **parts)


def _record_of_format_1(mean: dict[str, Any], model: Model, **parts: Any) -> Record:
    # It has no terms, but those of its default mean follow from its ranks.
    dims = [dim for key in parts["ranks"] for dim in dims_of(key, parts["data"].dims)]
    if mean["text"] == repr(effects := main_effects([dim] for dim in dims)):
        mean["terms"] = effects
    # It answers as it did, when parameters that the noise shares with the signal counted twice.
    count = model.design.rank + sum(part.n_parameters for part in model.covariance.components)
    return _record(mean, model, stated_parameters=count, **parts)


def _summed(**parts: Any) -> Summed:
    if "doubts" in parts:  # as format 2 calls them
        parts["effect_variances"] = parts.pop("doubts")
    return Summed(**parts)


def _unit(text: str) -> Any:
    return import_extra("pint", "A fit of quantities").get_application_registry().Unit(text)


RECORDS = (
    Kind("record", Record, _record_parts, _record),
    former("fit", _record_of_format_1),
    Kind("scale", Scale, _fields, Scale),
    Kind("bounds", Bounds, _fields, Bounds),
    Kind("measurement", Measurement, _fields, Measurement),
    Kind("summed", Summed, _fields, _summed),
    Kind("check", Check, _fields, Check),
    *(Kind(f"{kind.__name__} settings", kind, _fields, kind) for kind in _SETTINGS),
    Kind("shapes settings", structures._Shapes, _fields, structures._Shapes),
    Kind("shape", Shape, Shape._asdict, Shape),
    Kind("of a cohort", OfCohort, _fields, OfCohort),
    Kind("form", Form, _fields, Form),
    Kind("unit", lambda value: is_pint(value, "Unit"), lambda unit: {"text": f"{unit:D}"}, _unit),
    Kind(
        "quantity",
        lambda value: is_pint(value, "Quantity"),
        attributes("magnitude", "units"),
        lambda magnitude, units: Measure.VALUE.quantity(magnitude, units),
    ),
    Kind("model", Model, _fields, Model),
    Kind("terms", Term, lambda term: {"products": term._products}, lambda products: Term(products)),
    Kind("effect", Effect, _fields, Effect),
    Kind("piecewise", Piecewise, _fields, Piecewise),
    Kind("spline", Spline, _fields, Spline),
    Kind("covariate", Covariate, _fields, Covariate),
    Kind("design", Design, _fields, Design),
    Kind("block", Block, _fields, Block),
    Kind("basis", Basis, _fields, Basis),
    Kind("separable", Separable, attributes("modes"), Separable),
    Kind("sum", Sum, attributes("components"), Sum),
    former("noisy", lambda modes, noise: Sum((Separable(modes), Separable(noise)))),
    Kind(
        "structure",
        lambda value: isinstance(value, Structure),
        lambda mode: {"kind": mode.kind, **mode.state()},
        lambda kind, **state: KINDS[kind].from_state(state),
    ),
    Kind("climb", Climb, _fields, Climb),
    Kind("sampling", Sampling, _fields, Sampling),
    Kind("prior", Prior, _fields, Prior),
    Kind("draws", Draws, _fields, Draws),
    Kind("calibration", Calibration, _fields, Calibration),
)
