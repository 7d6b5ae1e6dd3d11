"""The paper's tests within the highest-posterior-density region: counts, locations, intervals."""
