"""The report of a run, section by section."""

from collections.abc import Mapping

from mcuq.base.messages import listing, of_severity
from mcuq.report import origin_tables, study_tables, wording
from mcuq.report import result_tables as tables
from mcuq.report.escaping import for_html
from mcuq.report.explorer import fit_data, results_explorer
from mcuq.report.fit_pictures import fit_picture, leading_group
from mcuq.report.origin_pictures import origin_picture, stages_picture, waterfall_picture
from mcuq.report.origin_tables import SourceNote
from mcuq.report.page import (
    Beside,
    Block,
    Bullets,
    Fold,
    Markup,
    Page,
    Section,
    provenance_section,
    warnings_html,
    warnings_section,
)
from mcuq.report.result_pictures import convergence_picture, distribution_picture, output_picture
from mcuq.report.windows import windows_section
from mcuq.results.run import Result, Waterfall

_MOST_FITS = 3  # saved as figures, which are slow to draw; the script draws the others
_MOST_UNFOLDED = 8  # groups whose parameters are shown without a click


def run_page(result: Result) -> Page:
    lead = result.results[result.headline]
    notes = origin_tables.source_notes(result)
    # A lone variant is an alternative, and no story to lead with.
    story = next((w for w in result.waterfalls if w.result == result.headline and len(w.steps) > 2), None)
    waterfall = waterfall_picture(result, story) if story else None
    distribution = distribution_picture(result, lead)
    explorer, data = results_explorer(result, notes)
    findings: list[Block] = [
        Bullets(result.findings or [tables.statement(result, lead)], "findings"),
        Beside([waterfall or distribution, origin_picture(lead, notes)]),
        Markup(_caveats(result)),
    ]
    results: list[Block] = [
        output_picture(result, lead.output, notes),
        explorer,
        Markup(f"<p class=note>{for_html(tables.key_to_columns(result))}</p>"),
        study_tables.correlation_table(result),
    ]
    sampling: list[Block] = [
        Beside([waterfall and distribution, convergence_picture(lead), tables.sampling_table(result, lead)]),
        study_tables.failures_table(result),
    ]
    sections = [
        Section("Findings", findings),
        Section("Results", results),
        warnings_section(result.warnings),
        _origin(result, notes),
        _variants(result, story),
        windows_section(result.windows),
        _fits(result),
        Section("Monte Carlo" if result.trials else "Distribution", sampling),
        Section("Inputs", [study_tables.inputs_table(result), study_tables.errors_table(result)]),
        provenance_section(result.provenance, _settings(result)),
    ]
    data["fits"] = {n: fit_data(result, fit) for n, fit in enumerate(result.fits) if _is_scripted(result, n)}
    return Page(
        tables.title(result), sections, tables.subtitle(result), result.description, ("charts.js", "explorer.js"), data
    )


def _caveats(result: Result) -> str:
    sentences = []
    if assumed := [entry.name for entry in result.inputs if entry.assumed]:
        sentences.append(f'<a href="#inputs">Assumed</a>, in value or in error: {for_html(listing(assumed, 12))}.')
    for severity in ("warning", "note"):
        notices = of_severity(result.warnings, severity)
        if count := len(notices):
            codes = for_html(listing(dict.fromkeys(notice.code for notice in notices), 12))
            sentences.append(f'<a href="#warnings">{count} {severity}{"s" if count > 1 else ""}</a>: {codes}.')
    return f"<p class=caveats>{' '.join(sentences)}</p>" if sentences else ""


def _origin(result: Result, notes: Mapping[str, SourceNote]) -> Section:
    lead = result.results[result.headline]
    blocks: list[Block] = [
        lead.origin_summary.note if lead.origin_summary and not lead.origin else None,
        Beside([origin_tables.budget_table(result, lead, notes), origin_tables.origin_table(lead)]),
        Beside(origin_tables.rollup_tables(lead)),
        Beside([stages_picture(lead), origin_tables.stages_table(lead)]),
    ]
    return Section("Origin", blocks)


def _variants(result: Result, story: Waterfall | None) -> Section:
    chains = sorted(result.waterfalls, key=lambda waterfall: waterfall is not story)
    drawn = waterfall_picture(result, chains[0]) if chains and story is None else None
    compared = tables.variants_table(result, result.results[result.headline], tables.variant_rows(result))
    warned = [
        Markup(f"<h3>{for_html(variant.name)}</h3>{warnings_html(added)}")
        for variant in result.variants
        if (added := [warning for warning in variant.warnings if warning not in result.warnings])
    ]
    blocks: list[Block] = [
        Beside([drawn, *(tables.waterfall_table(result, chain) for chain in chains), compared]),
        study_tables.variant_list(result),
        Fold("Warnings that only the variants draw", warned),
    ]
    return Section("Variants", blocks)


def _is_scripted(result: Result, number: int) -> bool:
    return len(result.fits[number].groups) > 1 or number >= _MOST_FITS


def _fits(result: Result) -> Section:
    key = result.results[result.headline].key
    blocks = list[Block]()
    for number, fit in enumerate(result.fits):
        drawn = fit_picture(fit, leading_group(fit, key), wording.level(result)) if number < _MOST_FITS else None
        plots = Markup(f"<div class=fit data-fit={number} hidden></div>") if _is_scripted(result, number) else None
        table = study_tables.fit_table(fit, result.digits)
        blocks += [
            Markup(f"<h3>{for_html(fit.name)}</h3>"),
            study_tables.fit_summary(fit),
            Beside([drawn, plots]),
            Fold(f"Parameters of the {len(fit.groups)} groups", [table]) if len(fit.groups) > _MOST_UNFOLDED else table,
        ]
    return Section("Fits", blocks)


def _settings(result: Result) -> list[tuple[str, str]]:
    facts = [("variant", result.variant)] if result.variant else []
    facts += [("coverage", wording.level(result)), ("digits of u", str(result.digits))]
    if result.trials:
        trials = f"{result.trials:,} ({'adaptive' if result.adaptive else 'fixed'})"
        facts += [("trials", trials), ("sampler", result.sampler), ("seed", str(result.seed))]
    return facts
