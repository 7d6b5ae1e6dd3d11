"""Many whole runs at once, one on each core."""

import multiprocessing

from tests.runs import without_drawing


def in_parallel(work, jobs):
    """What `work` returns for each job's arguments, in order."""
    with multiprocessing.Pool(initializer=without_drawing) as pool:
        return pool.starmap(work, jobs, chunksize=1)
