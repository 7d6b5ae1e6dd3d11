"""The S/N map, its catalogue of peaks, and their counts beside two nulls."""
