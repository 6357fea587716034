"""The HTML that a notebook shows for a result or a study: tables and sentences, without figures."""

from __future__ import annotations

from ddopt.report import batches, findings, tables
from ddopt.report.content import html_fragment
from ddopt.result import Result
from ddopt.studies.batch import Batch
from ddopt.studies.compare import Comparison


def result_html(result: Result) -> str:
    shown = [tables.result_table(result)]
    if tables.has_budget(result):
        shown.append(tables.budget_table({result.formulation.label: result}))
    sentences = [result.message, findings.exactness(result), findings.optimality(result)]
    return html_fragment(shown, [*filter(None, sentences), *result.notes])


def comparison_html(comparison: Comparison) -> str:
    sentences = [*findings.findings(comparison), *comparison.notes]
    errors = findings.exact_error_tables(comparison)
    return html_fragment([tables.comparison_table(comparison), *errors], sentences)


def sweep_html(batch: Batch, refining: str | None) -> str:
    """`refining` is the varied column that refines the mesh, if one does."""
    shown = [batches.sweep_table(batch.rows)] if batch.rows else []
    sentences = [*batches.status_sentences(batch), *batches.sweep_warnings(batch.rows)]
    if refining:
        shown += batches.rate_tables(batch.rows, refining)
        sentences += batches.rate_sentences(batch.rows)
    return html_fragment(shown, sentences)
