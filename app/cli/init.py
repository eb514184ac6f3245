"""Write a project for your files, with a proposed band and grid."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app.cli.terminal import TerminalProgress, add_band, say


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="where the project goes")
    parser.add_argument(
        "--records",
        metavar="PATH",
        nargs="+",
        action="extend",
        default=[],
        help="waveform files, folders or patterns; survey design needs none",
    )
    parser.add_argument("--receivers", metavar="FILE", required=True, help="the table of receivers, or StationXML")
    parser.add_argument("--velocity", metavar="FILE", required=True, help="the table of layers, or a LAS log")
    model = "a 3D model: NonLinLoc's .hdr files for P and S, a .npz, or SEG-Y"
    parser.add_argument("--velocity-grid", metavar="FILE", nargs="+", action="extend", default=[], help=model)
    parser.add_argument("--topography", metavar="FILE", help="the ground's elevation: a GeoTIFF, or a table of points")
    parser.add_argument("--station-terms", metavar="FILE", help="a table receiver,p_s,s_s, added to predicted times")
    parser.add_argument("--sonic-log", metavar="FILE", help="a LAS log, which is only drawn beside the layers")
    for table in ("shots", "channels", "wellheads", "stages", "pumping"):
        parser.add_argument(f"--{table}", metavar="FILE", help=f"a table of {table}")
    parser.add_argument("--wells", metavar="FILE", nargs="+", help="wells' positions, or deviation surveys")
    parser.add_argument("--sensors", choices=("upright", "along-well"), help="how the sensors lie in deviated wells")
    parser.add_argument("--origin", metavar=("LAT", "LON"), nargs=2, type=float, help="where east = north = 0")
    parser.add_argument("--epsg", metavar="CODE", type=int, help="the projection that east and north are in")
    parser.add_argument("--north", choices=("grid", "true"), help="what azimuths count from; default: grid")
    parser.add_argument(
        "--datum-elevation-m", metavar="M", type=float, help="the elevation of depth zero; default: sea level"
    )
    parser.add_argument(
        "--quantity",
        choices=("displacement", "velocity", "acceleration"),
        default="velocity",
        help="default: %(default)s",
    )
    parser.add_argument("--gain", type=float, help="counts per SI unit; without it there is no Mw")
    parser.add_argument("--inventory", metavar="FILE", help="StationXML with orientations and responses")
    geophone = "the sensor whose response is removed; the gain is then in counts per volt"
    parser.add_argument("--geophone", metavar=("HZ", "DAMPING", "V_S_M"), nargs=3, type=float, help=geophone)
    add_band(parser, "the band of the events; default: proposed from the records")


def execute(arguments: Namespace) -> None:
    options = {name: value for name, value in vars(arguments).items() if name not in ("command", "version")}
    with TerminalProgress() as progress:
        project = core.create_project(**options, progress=progress)
    path = project.folder / "project.toml"
    say(f"Wrote {path}:\n\n{path.read_text('utf-8')}")
    say("The grid is a guess from the geometry. Narrow it to where you expect events, which speeds up the search.")
    step = "run" if arguments.records else "design"
    say(f"Next: focalis check {project.folder}, then focalis {step} {project.folder}")
