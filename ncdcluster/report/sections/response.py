"""The response study's share of the page."""

import xarray as xr

from ncdcluster.report.content import Section
from ncdcluster.results.reading import findings_in
from ncdcluster.studies.response.findings import ResponseFinding


def response_section(result: xr.DataTree) -> Section:
    findings = [one for one in findings_in(result) if isinstance(one, ResponseFinding)]
    return Section(
        "Whether, when and where the conditions differ",
        paragraphs=[one for one in findings if not one.leads],
        listings=[listing for one in findings for listing in one.listings()],
    )
