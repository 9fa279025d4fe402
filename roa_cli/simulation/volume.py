"""The volume of a certified region."""

from roa_cli.proof.region import Region
from roa_cli.simulation.extent import explore, mean_and_error, sample_around
from roa_cli.simulation.reference import Target

_SAMPLES = 1 << 15


def region_volume(region: Region, target: Target) -> tuple[float, float]:
    """The volume and its standard error. The sample follows the region, not its frames."""
    n = len(target.axes)
    hull = explore(region.holds, target.ellipsoid, 300 * n).hull
    sample = sample_around(hull, _SAMPLES, 0)
    return mean_and_error(sample.volumes(region.holds(sample.points)))
