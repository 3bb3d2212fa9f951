"""The manual as a site. `make docs` builds it, and takes any warning for an error.

The source is the whole repository, so that a page's links are the same here as on their own.
"""

import inspect
import re
from importlib import import_module
from types import FunctionType
from typing import Any

from numpydoc.docscrape import NumpyDocString
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging

import mortcore

project, release = "mortcore", mortcore.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md"]
myst_heading_anchors = 4
default_role = "literal"  # docstrings quote names as Markdown does
highlight_language = "text"

html_theme = "furo"
html_title = "mortcore"
html_show_copyright = html_copy_source = False

autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True

# Members that one folder of the package needs from another. They are not public, and may change.
INTERNAL = {
    "Backtest": "scored_annuities",
    "Basis": "grid recipe",
    "Bootstrap": "each_fit forecast_quietly group model period_view recipe title",
    "CohortEffect": "ruled_out",
    "CohortFit": "filled_terms terms",
    "EnsembleFit": "age_rules close_from gap trials",
    "Fit": "as_asked asked check_deaths central_log_rates contains forecast_quietly rate_array "
    "convergence_remedy data_without_shocks group recipe searched_model title "
    "warn_unless_converged",
    "Forecast": "checked data distribution extended joined_rates limits options past "
    "projection rate_array",
    "Forecaster": "fit_leaving_out fit_quietly label options training",
    "ForecastOptions": "about_indices",
    "GroupFit": "check_deaths forecast_quietly title warn_unless_converged",
    "GroupForecast": "checked",
    "GroupModel": "estimate fit_leaving_out group_fit_type needs_deaths",
    "PopulationFit": "bootstrap",
    "HyndmanUllahFit": "index_names",
    "ImprovementScale": "factors recipe",
    "JointLife": "lives",
    "KinkedFit": "cell_counts informative memory segment_ends segment_names unbounded_notes",
    "LastSurvivor": "lives",
    "Model": "fit_quietly prepared",
    "Predictor": "free loadings",
    "PredictorModel": "family predictor_for solve",
    "TVCFit": "index_names yearly_coefficients",
    "Surface": "cell_labels describe diagonal_shifts diagonals fingerprint gapless given labelled "
    "labels_of midpoints missing_note observed_rates renamed with_deaths without "
    "with_weights",
}
# Members for the authors of models, which are listed under mortcore.extend alone.
HOOKS = {
    "Fit": "check_options compute_predictor details estimates jump_off_shift parts period_view "
    "predictor project refit",
    "Model": "axis estimate finds_shocks fit_type fits_group forecast_from_origins "
    "forecast_options",
}

_MARKER = re.compile(r"<!-- reference: ([\w.]+) -->")
_MODULES = ("mortcore", "mortcore.kernels", "mortcore.extend")
_UNDOCUMENTED = "%s is public and has no docstring. Write one, or add it to INTERNAL."
_log = logging.getLogger(__name__)


def _named_in(table: dict[str, str], owner: type) -> set[str]:
    return {name for base in owner.__mro__ for name in table.get(base.__name__, "").split()}


def _members(module: str, owner: type) -> list[str]:
    """The public members of a class, but for those that are listed under another name."""
    if module == "mortcore" and mortcore.Model in owner.__mro__[1:]:
        return []  # a model is its settings, and `Model.fit`
    exported = [getattr(import_module(each), name) for each in _MODULES for name in _names(each)]
    own, inherited = set[str](), set[str]()
    for base in owner.__mro__:
        if base.__module__.startswith("mortcore"):
            elsewhere = base is not owner and any(base is each for each in exported)
            (inherited if elsewhere else own).update(vars(base), _attributes(base))
    described, body = _attributes(owner), vars(owner)
    written = {name for name in body if isinstance(body[name], FunctionType | property)}
    inherited -= {name for name in written if body[name].__doc__}
    # An attribute that repeats an argument is told of there, unless it has its own text.
    repeated = {name for name in _arguments(owner) - written if not described.get(name)}
    names = own - inherited - repeated - (_in_attributes_section(owner) - written)
    names -= _named_in(INTERNAL, owner)
    if owner.__name__ in _names("mortcore"):
        hooks = _named_in(HOOKS, owner)
        names = names - hooks if module == "mortcore" else names & hooks
    return sorted(name for name in names if not name.startswith("_"))


def _in_attributes_section(owner: type) -> set[str]:
    """The attributes that the docstring of a class, or of a parent, describes."""
    sections = (NumpyDocString(inspect.getdoc(base) or "")["Attributes"] for base in owner.__mro__)
    return {name for section in sections for each in section for name in each.name.split(", ")}


def _is_a_result(owner: type) -> bool:
    """Users never call such a class, so its arguments are not shown."""
    return "Made by" in (owner.__doc__ or "")


def _arguments(owner: type) -> set[str]:
    hidden = _is_a_result(owner) or issubclass(owner, BaseException)
    return set() if hidden else set(inspect.signature(owner).parameters)


def _attributes(owner: type) -> dict[str, str]:
    """What a class assigns in its body or its `__init__`, with the string that follows each."""
    source = ModuleAnalyzer.for_module(owner.__module__)
    described, prefix = source.find_attr_docs(), f"{owner.__name__}."
    names = (name.removeprefix(prefix) for name in source.tagorder if name.startswith(prefix))
    return {name: "".join(described.get((owner.__name__, name), ())) for name in names}


def _names(module: str) -> list[str]:
    return sorted(import_module(module).__all__, key=str.lower)


def _entry(module: str, name: str, page: str) -> str:
    thing, lines = getattr(import_module(module), name), [f".. autofunction:: {name}"]
    if type(thing).__module__ in ("types", "typing") or not callable(thing):
        if f"| `{name}` |" not in page:  # a constant or an alias cannot carry a docstring
            _log.warning("%s.%s is public. Describe it in docs/reference.md.", module, name)
        return ""
    if inspect.isclass(thing):
        members = _members(module, thing)
        lines = [f".. autoclass:: {name}{'()' * _is_a_result(thing)}"]
        if module != "mortcore" and name in _names("mortcore"):
            lines += ["   :no-index:"]
        for member in members:
            if not (hasattr(thing, member) or _attributes(thing).get(member, True)):
                _log.warning(_UNDOCUMENTED, f"{module}.{name}.{member}")
        if members:
            lines += [f"   :members: {', '.join(members)}", "   :undoc-members:"]
    return "\n".join(["```{eval-rst}", f".. currentmodule:: {module}", *lines, "```\n"])


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    """Fill in the reference, and add the contents: the README's pages in order, then any other."""
    text = source[0]
    source[0] = _MARKER.sub(
        lambda found: "\n".join(_entry(found[1], name, text) for name in _names(found[1])), text
    )
    if page == root_doc:
        table = re.findall(r"^\|.*?\]\((docs/[\w-]+)\.md\)", source[0], re.MULTILINE)
        pages = dict.fromkeys([*table, *sorted(app.env.found_docs - {page})])
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```"])


def _require_text(_: Sphinx, __: str, name: str, thing: Any, ___: Any, lines: list[str]) -> None:
    """A class's parent cannot speak for it, nor can the signature that dataclasses put there."""
    text = "".join(lines).strip()
    if inspect.isclass(thing):
        text = vars(thing).get("__doc__") or ""
    if not text or re.fullmatch(r"\w+\(.*\)( -> None)?", text):
        _log.warning(_UNDOCUMENTED, name)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _require_text)
