"""Name a file that is no table of rows, and say how to make one of it.

Some of these are text, in which the search for headings might find columns and misread them. So
they are recognized beforehand, by how they begin.
"""

from __future__ import annotations

import re

from ddopt.errors import InputError

_RASTER = (
    "Convert it to rows of x, y and value, as by `gdal_translate -of XYZ -co ADD_HEADER_LINE=YES`,"
    ' and give column = "Z" and interpolation = "nearest".'
)
_LAYER = (
    "Export its points as CSV with the columns x and y, as by `ogr2ogr -f CSV -lco GEOMETRY=AS_XY`;"
    " or an outline as GeoJSON."
)
_TABLE = "Save it as CSV, xlsx or npz."
_MESH = "Only fields and coefficients can come from such a file. Export its values as CSV."

# The suffixes, what such a file is, and the remedy.
_BY_SUFFIX = (
    (".tif .tiff .img .bil .flt .adf .vrt .rst .sdat", "a raster", _RASTER),
    (".nc .nc4", "a NetCDF file", _RASTER),
    (".shp .shx .dbf", "part of a shapefile", _LAYER),
    (".gpkg", "a GeoPackage", _LAYER),
    (".geojson", "GeoJSON", _LAYER),
    (".kml .kmz .gml .gpx .dxf .dwg", "a map or a drawing", _LAYER),
    (".vtk .vtu .vtp .vts .vtr .vti .xdmf .xmf", "a VTK or XDMF file", _MESH),
    (".xls .xlsb .ods .numbers", "a workbook in another format than xlsx", _TABLE),
    (".gz .zip .bz2 .xz .7z", "compressed", "Unpack it."),
    (".npy .mat .pkl .pickle .h5 .hdf5 .parquet .feather .rds .szplt", "a binary file", _TABLE),
    (".pdf .doc .docx", "a document", "Copy its table into a spreadsheet, and save that."),
)

# How the text begins, what such a file is, and the remedy.
_BY_START = (
    (r"(ncols|nrows)\s+\d+\s+(ncols|nrows)\s", "a raster, as an ESRI ASCII grid", _RASTER),
    (r"DSAA\s", "a raster, as a Surfer grid", _RASTER),
    (r"(proj:.*?)?north:\s*\S+\s+south:", "a raster, as a GRASS ASCII grid", _RASTER),
    (r'\{.*"type"\s*:\s*"(Feature|Point|MultiPoint)', "GeoJSON", _LAYER),
    (r'\[\s*[{\[]|\{\s*\n|\{\s*"[^\n]*\s*\Z', "JSON", _TABLE),
    (r"<(\?xml|!doctype|html|table|kml|VTKFile)\b", "XML or HTML", _TABLE),
)

_TECPLOT = re.compile(r'^\s*VARIABLES\s*=(\s*"|.*^\s*ZONE\b)', re.I | re.M | re.S)
# In these zones a line is not one point: it continues one variable, or lists an element's nodes.
_TECPLOT_WITHOUT_ROWS = re.compile(r"\b(F|DATAPACKING|ZONETYPE)\s*=\s*(BLOCK|FE)", re.I)

# Each of these formats shows itself within so many characters.
_START_LENGTH = 4000


def refuse_by_suffix(suffix: str) -> None:
    for suffixes, kind, remedy in _BY_SUFFIX:
        if suffix in suffixes.split():
            raise InputError(f"is {kind}, and {suffix} files are not read as tables. {remedy}")


def refuse_by_start(text: str, *, by_number: bool) -> None:
    """Refuse text of another format. Tecplot's points pass if their columns go `by_number`."""
    start = text[:_START_LENGTH].lstrip()
    for pattern, kind, remedy in _BY_START:
        if re.match(pattern, start, re.I | re.S):
            raise InputError(f"is {kind}, which is not read as a table. {remedy}")
    if not _TECPLOT.search(start):
        return
    if _TECPLOT_WITHOUT_ROWS.search(start):
        raise InputError(
            "is a Tecplot file of blocks or elements, which is not read. Export its points as CSV."
        )
    if not by_number:
        raise InputError(
            "is a Tecplot file, whose VARIABLES are not read as headings. Replace the lines above"
            " the numbers by one row of headings, or give all `columns` by number from 1."
        )
