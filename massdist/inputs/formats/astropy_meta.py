"""The units in the YAML that astropy writes into ECSV, Parquet and HDF5 tables."""

from collections.abc import Iterable

import yaml


def units_in(lines: Iterable[str]) -> dict[str, str]:
    try:
        columns = yaml.load("\n".join(lines), yaml.BaseLoader)["datatype"]  # builds only strings
        return {column["name"]: str(column["unit"]) for column in columns if "unit" in column}
    except (yaml.YAMLError, TypeError, KeyError):
        return {}
