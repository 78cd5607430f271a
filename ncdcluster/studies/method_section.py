"""One entry of a study's ``methods``."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ncdcluster.compression.compressors import COMPRESSORS
from ncdcluster.errors import unknown_choice
from ncdcluster.studies.section import Name, Section, one_of

BUILT_IN_METHODS: dict[str, dict[str, Any]] = {
    "timelocked": {"distance": "timelocked"},
    "paper": {"distance": "ncd", "encoding": "text", "decimals": 4, "compressor": "blocksort"},
    "euclidean": {"distance": "euclidean"},
}
ENCODING_DEFAULTS: dict[str, dict[str, int]] = {
    "text": {"decimals": 4},
    "levels": {"levels": 16},
    "turtle": {"degree": 15},
}
DISTANCES_ON_BYTES = ("ncd", "lz")
DISTANCES = (*DISTANCES_ON_BYTES, "timelocked", "euclidean")


class Method(Section):
    name: Name
    distance: Annotated[str, one_of("distance", lambda: DISTANCES)] = "ncd"
    encoding: Annotated[str, one_of("encoding", lambda: ENCODING_DEFAULTS)] | None = None
    compressor: Annotated[str, one_of("compressor", lambda: COMPRESSORS)] | None = None
    decimals: Annotated[int, Field(strict=True, ge=0, le=9)] | None = None
    levels: Annotated[int, Field(strict=True, ge=2, le=64)] | None = None
    degree: Annotated[int, Field(strict=True, ge=1, le=100)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, given: Any) -> Any:
        """Defaults are filled in here, so that a store records them and a later release cannot move them."""
        if isinstance(given, dict) and set(given) == {"name"}:
            given = given["name"]
        if isinstance(given, str):
            if given.lower() not in BUILT_IN_METHODS:
                raise unknown_choice("method", given, BUILT_IN_METHODS)
            return {"name": given.lower(), **BUILT_IN_METHODS[given.lower()]}
        if isinstance(given, dict) and str(given.get("distance", "ncd")).lower() in DISTANCES_ON_BYTES:
            encoding = given.get("encoding", "text")
            return {"encoding": encoding, **ENCODING_DEFAULTS.get(str(encoding).lower(), {}), **given}
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        usable = {"name", "distance"}
        if self.distance in DISTANCES_ON_BYTES:
            usable |= {"encoding", *ENCODING_DEFAULTS[self.encoding or "text"]}
        if self.distance == "ncd":
            usable.add("compressor")
            if not self.compressor:
                raise ValueError(f"method {self.name!r} needs a compressor: {', '.join(COMPRESSORS)}")
        if unused := sorted(set(self.settings()) - usable):
            raise ValueError(f"{unused[0]} has no effect with this encoding and distance; remove it")
        built_in = BUILT_IN_METHODS.get(self.name.lower())
        if built_in and self.settings() != built_in:
            raise ValueError(f"{self.name!r} is a built-in method; give yours another name")
        return self

    def settings(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name"}, exclude_none=True)
