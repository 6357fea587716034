"""The HTML that a notebook shows for a result or a study: tables and sentences, without figures."""

from __future__ import annotations

from ddopt.report import batches, findings, tables
from ddopt.report.bench import scoring_sentences, summary_tables
from ddopt.report.content import html_fragment
from ddopt.result import Result
from ddopt.studies.batch import Batch
from ddopt.studies.bench import surprises
from ddopt.studies.compare import Comparison


def result_html(result: Result) -> str:
    sentences = [result.message, findings.exactness(result), findings.optimality(result)]
    return html_fragment(tables.result_tables(result), [*filter(None, sentences), *result.notes])


def comparison_html(comparison: Comparison) -> str:
    sentences = [*findings.findings(comparison), *comparison.notes]
    errors = tables.exact_error_tables(comparison)
    return html_fragment([tables.comparison_table(comparison), *errors], sentences)


def sweep_html(batch: Batch, refining: str | None) -> str:
    """`refining` is the varied column that refines the mesh, if one does."""
    shown = [batches.sweep_table(batch.rows)] if batch.rows else []
    sentences = [*batches.status_sentences(batch), *batches.sweep_warnings(batch.rows)]
    if refining:
        shown += batches.rate_tables(batch.rows, refining)
        sentences += batches.rate_sentences(batch.rows)
    return html_fragment(shown, sentences)


def bench_html(batch: Batch, time_limit: float) -> str:
    rows = batch.rows
    sentences = [*surprises(rows), *batches.status_sentences(batch), *scoring_sentences(rows)]
    return html_fragment(summary_tables(rows, time_limit), sentences)
