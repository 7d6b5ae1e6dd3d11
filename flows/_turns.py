"""What a deployed flow does when another run is working in its folder."""

import time
from collections.abc import Callable

from prefect import get_run_logger
from prefect.runtime import deployment

import massdist as md

WAIT_SECONDS = 10


def in_turn(work: Callable[[], md.Run]) -> md.Run:
    """Do `work` once the folder is free. A flow that is called directly does not wait."""
    announced = False
    while True:
        try:
            return work()
        except md.FolderInUseError:
            if not deployment.id:
                raise
        if not announced:
            get_run_logger().info("Waiting for the run that is using this folder.")
            announced = True
        time.sleep(WAIT_SECONDS)
