"""Statistics of each filter's S/N map, beside its B mode and its null."""
