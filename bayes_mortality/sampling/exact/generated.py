"""A law or a likelihood, and its derivatives, as one compiled loop.

PyTensor differentiates each as it is written in the model. The scalar graph is printed as source for
Numba, which compiles in a second where PyTensor's array code takes a minute.
"""

import re
from collections.abc import Callable
from functools import cache

import numpy as np
import pytensor.tensor as pt
from pytensor import config
from pytensor.gradient import grad
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import explicit_graph_inputs, toposort
from pytensor.scalar import ScalarOp

from bayes_mortality.model.law.coordinates import Coordinates
from bayes_mortality.model.likelihoods import Likelihood, Observed
from bayes_mortality.sampling.exact import elementary_kernel
from bayes_mortality.support.jit import from_source
from bayes_mortality.tables.grid import LAST_AGE

_JOINED = {"Add": " + ", "Sub": " - ", "Mul": " * ", "TrueDiv": " / ", "Pow": " ** "}
_COMPARED = {"GT": ">", "LT": "<", "GE": ">=", "LE": "<=", "EQ": "==", "NEQ": "!="}
_FORMS = {
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Sigmoid": "1 / (1 + np.exp(-{0}))",
    "Softplus": "np.logaddexp(0.0, {0})",
    "Erf": "math.erf({0})",
    "Clip": "min(max({0}, {1}), {2})",
    "AND": "{0} * {1}",
    "OR": "max({0}, {1})",
    "Maximum": "max({0}, {1})",
    "Minimum": "min({0}, {1})",
    "Switch": "{1} if {0} > 0 else {2}",
    "Second": "{1}",
    "Cast": "{0}",
    "Identity": "{0}",
    **{name: f"1.0 if {{0}} {sign} {{1}} else 0.0" for name, sign in _COMPARED.items()},
}

# The compiler vectorises the loop over the ages only if it knows how far apart the rows of its arrays lie.
_LAW = """
def law(u, ages):
    assert len(ages) <= {most_ages}
    tables, size = u.shape
    logit, slopes = np.empty((tables, len(ages))), np.empty((tables, size, len(ages)))
    natural, jacobian = np.empty((tables, size + 1)), np.zeros((tables, size + 1, size))
    of_age, of_cell = np.empty(({kept}, {most_ages})), np.empty((size + 1, {most_ages}))
    for x in range(len(ages)):
        {age}
    for n in range(tables):
        {table}
        for x in range(len(ages)):
            {cell}
        for j in range(size + 1):
            row = slopes[n, j - 1] if j else logit[n]
            for x in range(len(ages)):
                row[x] = of_cell[j, x]
    return logit, slopes, natural, jacobian
"""

_LIKELIHOOD = """
def likelihood(logit, cells, seen, scale, score):
    total = grad_scale = 0.0
    for n in range(len(cells)):
        {cell}
        total, grad_scale = total + density, grad_scale + slope
    return total, grad_scale
"""


@cache
def compiled_likelihood(likelihood: Likelihood) -> Callable[..., tuple[float, float]]:
    """A function of all the logits, its own `cells`, what is `seen` on (cell, field), and the scale.

    It fills in the `score` at its cells, and gives the log density and its slope by the scale.
    """
    seen = Observed(*pt.dscalars(len(Observed._fields)))
    logit = pt.dscalar()
    scale = pt.dscalar()
    names = {field: f"seen[n, {j}]" for j, field in enumerate(seen)} | {
        logit: "logit[cells[n]]",
        scale: "scale",
    }
    density = likelihood.log_density(seen, logit, scale, pt)
    score, slope = grad(density, [logit, scale], disconnected_inputs="ignore")
    lines = _statements({"density": density, "score[cells[n]]": score, "slope": slope}, names)
    return from_source(_LIKELIHOOD.format(cell="\n        ".join(lines)), "likelihood")


@cache
@config.change_flags(traceback__limit=0)  # noting where each node was made takes most of the time
def compiled_law(coordinates: Coordinates) -> Callable[..., tuple[np.ndarray, ...]]:
    """A function of coordinates on (table, letter) and of ages.

    It gives the logits and their slopes by the parameters; then the parameters, followed by the log
    Jacobian, and the slopes of those by the coordinates.
    """
    u, p = ({letter: pt.dscalar() for letter in coordinates.letters} for _ in range(2))
    age = pt.dscalar()
    names = {value: f"u[n, {j}]" for j, value in enumerate(u.values())} | {age: "ages[x]"}
    names |= {value: f"p{j}" for j, value in enumerate(p.values())}

    by_table = {}
    by_cell = {}
    for i, value in enumerate([*coordinates.natural(u, pt).values(), coordinates.log_jacobian(u, pt)]):
        by_table[f"p{i} = natural[n, {i}]"] = value
        reached = {j: each for j, each in enumerate(u.values()) if each in explicit_graph_inputs([value])}
        slopes = zip(reached, grad(value, list(reached.values())), strict=True)
        by_table |= {f"jacobian[n, {i}, {j}]": slope for j, slope in slopes}
    by_cell["of_cell[0, x]"] = logit = pt.log(coordinates.law.odds(p, age, pt))
    by_cell |= {f"of_cell[{j + 1}, x]": slope for j, slope in enumerate(grad(logit, list(p.values())))}
    # What depends on the age alone is the same in every table, so it is worked out once.
    by_age = {f"of_age[{j}, x]": value for j, value in enumerate(_of_one_input(age, list(by_cell.values())))}

    age_lines = _statements(by_age, dict(names))
    table_lines = _statements(by_table, names)
    cell_lines = _statements(by_cell, names | {value: name for name, value in by_age.items()})
    # The C library's exp and log would keep the loop over the ages from being vectorised.
    cell_lines = [re.sub(r"np\.(exp|log)\(", r"elementary.\1(", line) for line in cell_lines]
    source = _LAW.format(
        kept=len(by_age),
        most_ages=LAST_AGE + 1,
        age="\n        ".join(age_lines),
        table="\n        ".join(table_lines),
        cell="\n            ".join(cell_lines),
    )
    return from_source(source, "law", elementary=elementary_kernel)


def _of_one_input(only: Variable, outputs: list[Variable]) -> list[Variable]:
    """The values that depend on it and on no other input, and are used by those that do.

    Constants stay in the loop, where the compiler can fold them.
    """
    inputs = {node.outputs[0]: set(explicit_graph_inputs(node.outputs)) for node in toposort(outputs)}
    inputs[only] = {only}
    mixed = [value for value, own in inputs.items() if own - {only}]
    return list(
        dict.fromkeys(each for value in mixed for each in value.owner.inputs if inputs.get(each) == {only})
    )


def _statements(targets: dict[str, Variable], names: dict[Variable, str]) -> list[str]:
    lines = []
    known = {}
    for node in toposort(list(targets.values()), blockers=list(names)):
        operands = [_operand(value, names) for value in node.inputs]
        formula = _formula(node.op.scalar_op, operands)
        if formula not in known:
            known[formula] = f"v{len(names)}"
            lines.append(f"{known[formula]} = {formula}")
        names[node.outputs[0]] = known[formula]
    return lines + [f"{target} = {_operand(value, names)}" for target, value in targets.items()]


def _formula(scalar_op: ScalarOp, operands: list[str]) -> str:
    operation = type(scalar_op).__name__
    if operation == "Pow" and operands[1] in ("(2.0)", "(1.0)"):
        operation = "Mul"
        operands = operands[:1] * int(float(operands[1][1:-1]))
    if operation in _JOINED:
        return _JOINED[operation].join(operands)
    if operation in _FORMS:
        return _FORMS[operation].format(*operands)
    # PyTensor names the NumPy function that does each of the others.
    function = (getattr(scalar_op, "nfunc_spec", None) or [""])[0]
    if not hasattr(np, function):
        raise NotImplementedError(f"the sampler cannot compile {operation}; add its formula to {__name__}")
    return f"np.{function}({', '.join(operands)})"


def _operand(value: Variable, names: dict[Variable, str]) -> str:
    return f"({float(value.data)!r})" if isinstance(value, Constant) else names[value]
