"""How results show in a notebook."""

from __future__ import annotations

from ddopt.report import batches, findings, tables
from ddopt.report.page import fragment
from ddopt.result import Record
from ddopt.studies.batch import Batch
from ddopt.studies.bench import scores
from ddopt.studies.compare import Lineup


def result_html(result: Record) -> str:
    sentences = [result.message, findings.exactness(result), findings.optimality(result)]
    return fragment([tables.result_table(result)], [*filter(None, sentences), *result.notes])


def comparison_html(comparison: Lineup[Record]) -> str:
    sentences = [*findings.findings(comparison), *comparison.notes]
    return fragment([tables.comparison_table(comparison)], sentences)


def sweep_html(batch: Batch) -> str:
    shown = [batches.sweep_table(batch.rows)] if batch.rows else []
    return fragment(shown, [*batches.tally(batch), *batches.sweep_warnings(batch.rows)])


def bench_html(batch: Batch, time_limit: float) -> str:
    return fragment([batches.score_table(scores(batch.rows, time_limit))], batches.tally(batch))
