"""An experiment's rig when the host simulates it: each step waits for the host's readings."""

from ql_collect_frames import ROW

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from ql_collect_link import Link


class Rig:
    def __init__(self, link: "Link") -> None:
        self.link = link

    def read(self, x: "array") -> None:
        for i in range(len(x)):
            x[i] = self.link.request.get(i)

    def write(self, u: "array") -> int:
        """The frame that follows carries the input to the plant."""
        return ROW

    apply = write

    def wait(self) -> int:
        self.link.next()
        return 1
