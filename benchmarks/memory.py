"""This process's peak resident memory, on Linux or macOS."""

import resource
import sys
from pathlib import Path


def peak_bytes() -> int:
    if sys.platform == "linux":  # where ru_maxrss would include the parent's
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
