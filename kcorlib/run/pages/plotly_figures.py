"""Plotly's figures on a page, drawn by the program that the user's own Plotly carries."""

import re
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

MIME_TYPE = "application/vnd.plotly.v1+json"
_MAPS = re.compile(r"choropleth.*|scattergeo|(scatter|density)map(box)?")


def obstacle(figure: dict[str, Any]) -> str:
    """What keeps a page from showing `figure`, if anything does."""
    if not find_spec("plotly"):
        return "a Plotly figure, since Plotly is not installed"
    if any(_MAPS.fullmatch(trace.get("type", "")) for trace in figure["data"]):
        return "a Plotly map, whose outlines come from the network"
    images = [*figure["data"], *figure.get("layout", {}).get("images", ())]
    if any(
        not str(image.get("source", "data:")).startswith(("data:", "{", "[")) for image in images
    ):
        return "a Plotly figure with an image from the network"
    return ""


@cache
def library() -> str:
    return import_module("plotly.offline").get_plotlyjs()


def html(figure: dict[str, Any], element_id: str) -> str:
    return import_module("plotly.io").to_html(
        figure,
        config=figure.get("config"),
        include_plotlyjs=False,
        full_html=False,
        default_height="450px",
        auto_play=False,
        validate=False,
        div_id=element_id,
    )
