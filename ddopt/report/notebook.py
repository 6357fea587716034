"""How results show in a notebook."""

from __future__ import annotations

from ddopt.report import batches, findings, tables
from ddopt.report.batches import rate_sentences, rate_tables
from ddopt.report.findings import error_tables
from ddopt.report.page import fragment
from ddopt.result import Result
from ddopt.studies.batch import Batch
from ddopt.studies.bench import scores
from ddopt.studies.compare import Comparison


def result_html(result: Result) -> str:
    sentences = [result.message, findings.exactness(result), findings.optimality(result)]
    budget = [tables.budget_table({result.formulation.label: result})] * tables.has_budget(result)
    return fragment(
        [tables.result_table(result), *budget], [*filter(None, sentences), *result.notes]
    )


def comparison_html(comparison: Comparison) -> str:
    sentences = [*findings.findings(comparison), *comparison.notes]
    errors = error_tables(comparison, findings.labels(comparison))
    return fragment([tables.comparison_table(comparison), *errors], sentences)


def sweep_html(batch: Batch, refining: str | None) -> str:
    shown = [batches.sweep_table(batch.rows)] if batch.rows else []
    sentences = [*batches.tally(batch), *batches.sweep_warnings(batch.rows)]
    if refining:
        shown += rate_tables(batch.rows, refining)
        sentences += rate_sentences(batch.rows)
    return fragment(shown, sentences)


def bench_html(batch: Batch, time_limit: float) -> str:
    return fragment([batches.score_table(scores(batch.rows, time_limit))], batches.tally(batch))
