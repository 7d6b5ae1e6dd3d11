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
        default=None, description="What the data are; detected if left out."
    )
    columns: dict[Role, str] = Field(
        default={},
        description='The column, npz key or FITS HDU for each role; "" means do not use one.',
    )
    table: str | None = Field(
        default=None,
        description="The FITS HDU (name or number) or HDF5 group, where a file has several tables.",
    )
    encoding: str | None = Field(
        default=None, description="The encoding of a text catalogue; detected if left out."
    )
    delimiter: Literal[",", ";", "|", "tab", "whitespace"] | None = Field(
        default=None, description="What separates a text catalogue's fields; detected if left out."
    )
    ra_unit: Literal["deg", "hour", "rad"] | None = Field(
        default=None,
        description='The unit of RA ("rad" covers Dec too); the file\'s own, or else degrees.',
    )
    signs: tuple[Literal[1, -1], Literal[1, -1]] | None = Field(
        default=None,
        description="Factors for (e1, e2); the preset's or the file's convention, or else [1, 1].",
    )
    select: dict[str, Any] = Field(
        default={},
        description="Keep rows by column: a number, text, true, false, [low, high] with inf for an "
        "open end, or a list of choices. Write two numbers as choices with { in = [1, 3] }.",
    )
    row_list: FileName | None = Field(
        default=None, description="An HDF5 index file whose `index/select` lists the rows to keep."
    )
    deduplicate_arcsec: float | None = Field(
        default=None,
        gt=0,
        le=60,
        description="Of galaxies this close, keep the one of most weight.",
    )
    shape: Literal["ellipticity", "distortion"] = Field(
        default="ellipticity",
        description="A distortion, (a² − b²)/(a² + b²), is divided by twice its responsivity.",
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
        default=None, description="Added to the mean of the response columns, as for DES."
    )
    selection_m: float | None = Field(
        default=None, gt=-1, description="HSC's m_sel: the shear is divided by 1 + this."
    )
    selection_a: float | None = Field(
        default=None, description="HSC's a_sel: this much of the psf_e columns is subtracted."
    )
    subtract_mean: StrictBool | None = Field(
        default=None,
        description="Subtract the catalogue's weighted mean ellipticity; by default as the preset.",
    )
    mask: FileName | None = Field(
        default=None,
        description="A flat, HEALPix or HealSparse map, a MOC, or DS9 regions.",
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
        description="The pixel size of a flat map that has no WCS, or of x and y columns.",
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
        description="What `noise` holds: one component's sigma (the default for a number) or "
        "variance, both components' variance, or a relative inverse variance.",
    )
    truth: FileName | None = Field(
        default=None, description="The true convergence of a shear map, on the same grid."
    )
    reduced_shear: bool = Field(
        default=False, description="Treat the data as reduced shear, γ / (1 − κ), and iterate."
    )
    denoise: bool = Field(
        default=False, description="Denoise the map that is gridded from a convergence catalogue."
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
