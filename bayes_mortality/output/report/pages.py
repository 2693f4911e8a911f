"""Fill a template, with its images inside it."""

import base64
import hashlib
import io
from importlib.resources import files

import jinja2
import matplotlib.pyplot as plt
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bayes_mortality.support.files import FORMAT_VERSION, FilePath, atomic


def write_page(template: str, context: dict[str, object], path: FilePath) -> None:
    loader = jinja2.PackageLoader(__package__, "")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    # The page may run this script and no other.
    script = (files(__package__) / "sorting.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    fixed = {"format_version": FORMAT_VERSION, "script": script, "script_digest": digest}
    page = environment.get_template(template).render(context | fixed)
    with atomic(path) as scratch:
        scratch.write_text(page, "utf-8", errors="replace")


def image(figure: Figure) -> dict[str, str]:
    buffer = io.BytesIO()
    figure.set_dpi(130)
    # savefig would draw it twice, the first time only to lay it out.
    FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    plt.close(figure)
    return {
        "data": base64.b64encode(buffer.getvalue()).decode(),
        "text": figure.axes[0].get_title().replace("\n", ". "),
    }
