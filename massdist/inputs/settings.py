"""The `[input]` table of a configuration."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictStr, field_validator

from massdist.inputs.catalogues.cuts import Cut

Role = Literal[
    "ra", "dec", "e1", "e2", "weight", "kappa",
    "x", "y", "a", "b", "theta",
    "m", "c1", "c2", "response", "r11", "r22", "rms_e", "psf_e1", "psf_e2",
    "pixel", "noise", "truth", "mask",
]  # fmt: skip
NoiseKind = Literal["sigma", "variance", "complex-variance", "weight"]
FileName = Annotated[StrictStr, Field(min_length=1)]


class InputSettings(BaseModel):
    """What to read, and how to settle whatever the files leave open."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    path: FileName | Annotated[list[FileName], Field(min_length=1)] | None = Field(
        default=None, description="The data: a file, a folder, a glob, a URL, or a list of them."
    )
    kind: Literal["catalogue", "shear", "convergence"] | None = Field(
        default=None, description="What the data are. By default that is detected."
    )
    columns: dict[Role, str] = Field(
        default={},
        description='The column, npz key or FITS HDU that has each role, as in { ra = "X_WORLD" '
        '}. An empty name, "", turns a role off.',
    )
    table: str | None = Field(
        default=None,
        description="The FITS HDU (name or number) or HDF5 group, where a file has several tables.",
    )
    encoding: str | None = Field(
        default=None, description="The encoding of a text catalogue. By default it is detected."
    )
    delimiter: Literal[",", ";", "|", "tab", "whitespace"] | None = Field(
        default=None,
        description="What separates a text catalogue's fields. By default it is detected.",
    )
    ra_unit: Literal["deg", "hour", "rad"] | None = Field(
        default=None,
        description='The unit of RA, and for "rad" of Dec too. By default it is the file\'s own '
        "unit, or else degrees.",
    )
    signs: tuple[Literal[1, -1], Literal[1, -1]] | None = Field(
        default=None,
        description="The factors by which (e1, e2) are multiplied. By default they are those of "
        "the preset or the file's convention, or else [1, 1].",
    )
    select: dict[str, Any] = Field(
        default={},
        description="Which rows to keep, by column. Give a number, a text, true, false, a list "
        "of choices, or a range [low, high] with inf for an open end. Write two "
        "numbers as choices with { in = [1, 3] }.",
    )
    row_list: FileName | None = Field(
        default=None, description="An HDF5 index file whose `index/select` lists the rows to keep."
    )
    deduplicate_arcsec: float | None = Field(
        default=None,
        gt=0,
        le=60,
        description="Where galaxies lie within this many arcseconds of each other, only the one "
        "with the most weight is kept.",
    )
    shape: Literal["ellipticity", "distortion"] = Field(
        default="ellipticity",
        description="How the shapes are defined. A distortion, (a² − b²)/(a² + b²), is divided "
        "by twice its responsivity.",
    )
    max_ellipticity: float = Field(
        default=5.0, gt=0, description="Keep galaxies whose uncalibrated |e| is below this."
    )
    survey: Literal["des-y3", "kids-1000", "hsc-y3"] | None = Field(
        default=None, description="A preset for a survey's columns, signs and calibration."
    )
    m: float | None = Field(
        default=None,
        gt=-1,
        description="A multiplicative bias for the whole catalogue, added to any m column's mean.",
    )
    selection_response: float | None = Field(
        default=None,
        description="A response of the selection, as DES gives. It is added to the mean of the "
        "response columns.",
    )
    selection_m: float | None = Field(
        default=None, gt=-1, description="HSC's m_sel: the shear is divided by 1 + this."
    )
    selection_a: float | None = Field(
        default=None, description="HSC's a_sel: this much of the psf_e columns is subtracted."
    )
    subtract_mean: StrictBool | None = Field(
        default=None,
        description="Whether to subtract the catalogue's weighted mean shape. By default, only a "
        "preset does so.",
    )
    mask: FileName | None = Field(
        default=None,
        description="A mask, which may be a flat, HEALPix or HealSparse map, a MOC, or DS9 "
        "regions.",
    )
    mask_marks: Literal["good", "bad"] = Field(
        default="good", description="Whether the mask marks the sky to keep, or that to leave out."
    )
    mask_threshold: float = Field(
        default=0.5, gt=0, description="A mask pixel at or above this fraction counts as marked."
    )
    pixel_arcmin: float | None = Field(
        default=None,
        gt=0,
        description="The side of a pixel in arcminutes, for a flat map that has no WCS or for "
        "columns of x and y.",
    )
    index: int | None = Field(
        default=None, ge=0, description="Which flat map of a stack to read, counting from 0."
    )
    ordering: Literal["ring", "nested"] | None = Field(
        default=None, description="The pixel ordering of HEALPix files that state none."
    )
    assume_equatorial: StrictBool = Field(
        default=False,
        description="Take a Galactic or ecliptic HEALPix file's coordinates as RA and Dec, "
        "unrotated.",
    )
    e2_path: FileName | None = Field(
        default=None, description="A shear map's second component, if `path` holds only the first."
    )
    noise: Annotated[float, Field(gt=0, strict=True)] | FileName | None = Field(
        default=None, description="A shear map's noise: a number, or a map on the same grid."
    )
    noise_kind: NoiseKind | None = Field(
        default=None,
        description="What `noise` holds. `sigma` and `variance` are those of one component, "
        "`complex-variance` is that of both, and `weight` is a relative inverse "
        "variance. A number is taken as `sigma`.",
    )
    truth: FileName | None = Field(
        default=None, description="The true convergence of a shear map, on the same grid."
    )
    reduced_shear: bool = Field(
        default=False,
        description="Whether to treat the data as reduced shear, γ / (1 − κ), and correct the "
        "maps for that.",
    )
    denoise: bool = Field(
        default=False,
        description="Whether to denoise the map that is gridded from a catalogue of convergences.",
    )

    @field_validator("ordering", "survey", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("select")
    @classmethod
    def _usable(cls, select: dict[str, Any]) -> dict[str, Any]:
        return {column: Cut.of(column, value).written for column, value in select.items()}

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"{encoding!r} is not a text encoding; try cp1252") from None
        return encoding
