"""The benchmark's results as Markdown tables and as a picture."""

from pathlib import Path

PREDICTION_SIZE = 1000
OURS = "splinesk", "splinesk_numpy"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def cell(result: dict) -> str:
    if "failure" in result:
        return result["failure"]
    return f"{duration(result['fit'])}, {result['memory']:.0f} MB, {result['error']:.3g}"


def tables(results: list[dict], imports: dict[str, float | None]) -> str:
    parts = []
    for case in _distinct(results, "case"):
        own = _select(results, case=case)
        rows = [
            [name, *map(cell, _select(own, contender=name))] for name in _distinct(own, "contender")
        ]
        sizes = _distinct(own, "n")
        for name in OURS:
            leads = (_lead(_select(own, n=n), name) for n in sizes)
            rows.append([f"**fastest peer / {name}**", *leads])
        parts += [f"### {case}", _table(["n", *(f"{n:,}" for n in sizes)], rows)]

    fitted = [r for r in _select(results, n=PREDICTION_SIZE) if "fit" in r]
    cases, rows = _distinct(fitted, "case"), []
    for name in filter(imports.get, imports):
        cells = (_predictions(_select(fitted, contender=name, case=case)) for case in cases)
        rows.append([name, duration(imports[name]), *cells])
    return "\n\n".join(
        [*parts, "### predicting and importing", _table(["", "import", *cases], rows)]
    )


def plot(results: list[dict], path: Path) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    cases = [
        c for c in _distinct(results, "case") if len(_distinct(_select(results, case=c), "n")) > 1
    ]
    figure = Figure(figsize=(3 * len(cases) + 1.6, 6), layout="constrained")
    axes, lines = figure.subplots(2, len(cases), sharex=True, squeeze=False), {}
    colours = "k", "0.6", *colormaps["tab10"].colors, "lime", "navy"
    for name, colour in zip(_distinct(results, "contender"), colours):
        style = {"lw": 2.5, "zorder": 3} if name in OURS else {"lw": 1.2}
        for column, case in zip(axes.T, cases):
            own = [r for r in _select(results, case=case, contender=name) if "fit" in r]
            for ax, key in zip(column, ("fit", "error")):
                points = [r["n"] for r in own], [r[key] for r in own]
                (lines[name],) = ax.loglog(*points, ".-", color=colour, **style)
            column[0].set_title(case)
            column[1].set_xlabel("rows")
    axes[0, 0].set_ylabel("seconds to fit")
    axes[1, 0].set_ylabel("error against the truth")
    figure.legend(lines.values(), lines, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=80)


def _predictions(results: list[dict]) -> str:
    keys = "predict", "std", "row"
    return ", ".join(duration(result.get(key)) or "none" for result in results for key in keys)


def _lead(results: list[dict], name: str) -> str:
    ours = _select(results, contender=name)[0].get("fit")
    peers = [r["fit"] for r in results if "fit" in r and r["contender"] not in OURS]
    return f"**{min(peers) / ours:.2f}**" if ours and peers else ""


def _select(results: list[dict], **wanted: object) -> list[dict]:
    return [result for result in results if wanted.items() <= result.items()]


def _distinct(results: list[dict], key: str) -> list:
    return list(dict.fromkeys(result[key] for result in results))


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
