"""One entry of a study's ``methods``."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ncdcluster.compression.compressors import COMPRESSORS
from ncdcluster.config.section import Name, Section, one_of
from ncdcluster.errors import unknown_choice
from ncdcluster.methods.catalogue import BUILT_IN_METHODS, DEFAULT_DISTANCE, METHOD_KINDS, RESERVED_NAMES
from ncdcluster.methods.encodings import ENCODINGS
from ncdcluster.methods.kind import MethodKind


class Method(Section):
    """A built-in method's name, or the settings of the user's own."""

    name: Name
    distance: Annotated[str, one_of("distance", METHOD_KINDS)] = DEFAULT_DISTANCE
    encoding: Annotated[str, one_of("encoding", ENCODINGS)] | None = None
    compressor: Annotated[str, one_of("compressor", COMPRESSORS)] | None = None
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
        if isinstance(given, dict) and (kind := METHOD_KINDS.get(str(given.get("distance", DEFAULT_DISTANCE)).lower())):
            return {key: value for key, value in kind.defaults(given).items() if value is not None} | given
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        usable = {"distance", *self.kind.defaults(self.settings())}
        if "compressor" in usable and not self.compressor:
            raise ValueError(f"method {self.name!r} needs a compressor: {', '.join(COMPRESSORS)}")
        if unused := sorted(set(self.settings()) - usable):
            raise ValueError(f"{unused[0]} has no effect with this encoding and distance; remove it")
        if self.name.lower() in RESERVED_NAMES and self.settings() != BUILT_IN_METHODS[self.name.lower()]:
            raise ValueError(f"{self.name!r} is a built-in method; give yours another name")
        return self

    @property
    def kind(self) -> MethodKind:
        return METHOD_KINDS[self.distance]

    def settings(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name"}, exclude_none=True)
