"""Names and changes that make ordinary result stores into awkward ones."""

import shutil
from html.parser import HTMLParser

import numpy as np
import xarray as xr
import zarr

from ncdcluster.studies.table import Status

ODD_ELECTRODES = ["<img src=x onerror=a()>", "=1+1", "$a^$ & $b", "_under"]
ODD_SESSION = "../</p><script>b()</script>"
ODD_METHOD = '_$\\frac$ "z"'
DERIVED = ("rank", "rank_low", "rank_high", "saturated", "statistic", "null", "p_value", "p_corrected")


def copy_of(result, folder):
    return shutil.copytree(result.encoding["source"], folder / "results.zarr")


def take_back(path, group, region, status=Status.PENDING, reason="pending"):
    """Leave these cells as a run does that has not got to them, or has failed in them."""
    stored = xr.open_zarr(path, group=group, chunks=None)
    for name, variable in stored.data_vars.items():
        array = zarr.open_array(path / group / name, mode="r+")
        if name in DERIVED and status == Status.PENDING:
            array[...] = np.nan
        elif name != "members" or region is ...:
            blank = "" if name == "members" else np.nan if variable.dtype.kind == "f" else None
            array[region] = {"status": int(status), "reason": reason}.get(name, blank)


def with_electrodes(result, names):
    """The electrode study in memory, its draws dealt out in turn to these names."""
    group = result["electrodes"].to_dataset().load()
    dealt = group.isel(electrode=np.arange(len(names)) % group.sizes["electrode"])
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs=result.attrs), "electrodes": dealt.assign_coords(electrode=list(names))}
    )


class Page(HTMLParser):
    """``text`` by the id of its section, ``tags`` with their attributes, and ``tables`` by caption."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.tables = {}, [], {}
        self._section, self._caption, self._inside = "head", "", None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag == "section":
            self._section = attributes["id"]
        elif attributes.get("class") == "caption":
            self._inside, self._caption = "caption", ""
        elif tag == "tr":
            self.tables.setdefault(self._caption, []).append([])
        elif tag in ("td", "th"):
            self._inside = "cell"
            self.tables[self._caption][-1].append("")

    def handle_endtag(self, tag):
        if tag in ("p", "td", "th"):
            self._inside = None

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data
        if self._inside == "caption":
            self._caption += data
        elif self._inside == "cell":
            self.tables[self._caption][-1][-1] += data

    def table(self, words):
        """The rows, as dicts, of the first table with these words in its caption."""
        header, *rows = next(rows for caption, rows in self.tables.items() if words in caption)
        return [dict(zip(header, row, strict=True)) for row in rows]

    @property
    def figures(self):
        return [attributes["id"].removeprefix("figure-") for tag, attributes in self.tags if tag == "figure"]
