from abprl.measures._base import Measure
from abprl.measures._order import LargestClusterFraction
from abprl.measures._progress import CaptureRate
from abprl.physics.world import World


def standard_measures(world: World, kind: str) -> dict[str, Measure]:
    """The measures that every task of this sort has."""
    measures: dict[str, Measure] = {}
    if world.predators:
        measures["capture_rate"] = CaptureRate()
    if world.kind(kind).solid:
        measures["largest_cluster_fraction"] = LargestClusterFraction()
    return measures
