"""The learned corrections as text and tables, for the command line and the window."""

from focalis import core
from focalis.app.reports import Caution, Report, Table, table
from focalis.core.report import corrections as described
from focalis.core.report.corrections import COMPONENTS
from focalis.core.report.formatting import format_fixed


def of_corrections(corrections: "core.Corrections") -> Report:
    """Report all that was learned: the held-out tests, the values of the earth and the source, and the sensors."""
    report: Report = [
        described.corrections_headline(corrections),
        table("Tests", described.TEST_HEADER, described.held_out_rows(corrections)),
        *described.learned_values(corrections),
    ]
    if not corrections.sensors:
        return report
    key = (
        "H1 and H2 are the horizontals. Gains are relative to the array's mean, and negative for a reversed channel. "
        f"A resonance below ×{described.MIN_RESONANCE:g} is left empty, as is a channel that recorded nothing."
    )
    return [*report, *map(Caution, described.odd_sensors(corrections)), _sensor_table(corrections), key]


def _sensor_table(corrections: "core.Corrections") -> Table:
    header = (
        "Receiver",
        *(f"Gain {name}" for name in COMPONENTS),
        *(f"Resonance {name}" for name in COMPONENTS),
        "Tilt (°)",
        "Azimuth change (°)",
    )
    rows = (
        (
            sensor.name,
            *(format_fixed(one.polarity * one.gain, 2) * described.is_measured(one) for one in sensor.channels),
            *(described.resonance(corrections, one) for one in sensor.channels),
            *(
                format_fixed(angle_deg, 1) * any(map(described.is_measured, sensor.channels))
                for angle_deg in (described.tilt_deg(sensor), sensor.rotation_deg[2])
            ),
        )
        for sensor in corrections.sensors
    )
    return table("Sensors", header, rows)
