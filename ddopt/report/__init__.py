"""What ddopt shows of its results: sentences, tables, figures and self-contained HTML pages.

Text, which the terminal prints too, and which must not import Matplotlib:

    content           what a report consists of, and its HTML
    findings, tables  the sentences and the tables of a result and of a comparison
    batches           those of a sweep, some of which a benchmark shares
    bench             those of a benchmark, and its report
    notebook          which of these a notebook shows

Figures:

    drawing           a figure as an image or a file, and the colours and ticks that all share
    maps, slices      fields on the mesh
    comparison, sweep the reports of those studies

`files` writes a study's folder, and `parallel` lets it draw on several cores.
"""
