"""Which law do the bundled tables prefer? Every score is from full fits, but for leaving the future out."""

import warnings

import bayes_mortality as bm

SEEDED = {"random_seed": 1, "progressbar": False}


def gaps(label, data, other, methods, **options):
    fits = {name: bm.fit(data, name, **SEEDED, **options) for name in ("default", other)}
    for method in methods:
        table = bm.compare(fits, method)
        gap = table.elpd[other] - table.elpd["default"]
        print(
            f"{label}, by {method}: {gap:+.1f} ({table.dse.max():.1f})",
            table.attrs.get("pareto", ""),
            flush=True,
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "APPROXIMATE|Some of the")
    tables = bm.load_elt()
    print("The gap over the default model, with its standard error")
    for sex in tables.sex.values:
        gaps(f"adjusted, {sex}", tables.sel(sex=[sex]), "adjusted", ["bands", "loo"])
        as_in_the_paper = tables.sel(sex=[sex], epoch=slice(None, "1980-1982"))
        gaps(f"adjusted, {sex}, to ELT 14", as_in_the_paper, "adjusted", ["bands", "loo"])
    gaps("kostaki", tables, "kostaki", ["bands", "loo"])
    gaps("kostaki", tables, "kostaki", ["lfo"], method="laplace")
