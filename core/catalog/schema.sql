-- Format 2 of the catalogue. Times are microseconds since 1970, UTC. Columns are named after the fields of the
-- classes in this folder, which describe them. A change here needs a new format and a migration (see database.py).

CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    type TEXT NOT NULL CHECK (type IN ('event', 'shot', 'noise')),
    status TEXT NOT NULL CHECK (status IN ('automatic', 'accepted', 'rejected')),
    status_author TEXT,
    comment TEXT NOT NULL,
    author TEXT NOT NULL,
    family INTEGER,
    -- The number of picks that count, kept here because counting millions of picks is slow.
    picks INTEGER NOT NULL DEFAULT 0,
    preferred_id INTEGER REFERENCES solutions (id),
    pinned INTEGER NOT NULL DEFAULT 0,
    -- An earlier run found the event, the latest did not, and nobody has reviewed it. It is hidden but not deleted.
    withdrawn INTEGER NOT NULL DEFAULT 0,
    -- An analyst has corrected its picks, and the solution from the corrected picks is not stored yet.
    stale INTEGER NOT NULL DEFAULT 0,
    -- Every change gives the event the highest revision of all, so that a viewer can read only what is new.
    revision INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX events_by_revision ON events (revision);

CREATE TABLE settings (
    id INTEGER PRIMARY KEY,
    json TEXT NOT NULL UNIQUE
);

-- `origin_flags` holds the values of QC flags, separated by spaces.
CREATE TABLE origins (
    id INTEGER PRIMARY KEY,
    event_id INTEGER NOT NULL REFERENCES events (id),
    author TEXT NOT NULL,
    method TEXT NOT NULL,
    step TEXT,
    earth_model TEXT,
    settings_id INTEGER NOT NULL REFERENCES settings (id),
    origin_us INTEGER NOT NULL,
    east_m REAL, north_m REAL, depth_m REAL,
    sigma_east_m REAL, sigma_north_m REAL, sigma_depth_m REAL, sigma_time_s REAL,
    relative_sigma_m REAL, well_distance_m REAL,
    template TEXT, correlation REAL,
    snr REAL, signal_explained REAL, residual_rms_s REAL, overlap REAL, station_shift_s REAL,
    origin_flags TEXT NOT NULL,
    covariance_json TEXT
);
CREATE INDEX origins_by_time ON origins (origin_us);

-- A list of [receiver, phase, residual_s, weight, takeoff_deg, azimuth_deg, distance_m], in which trailing unknown
-- values may be left off. It is one value because it is only ever read and written whole.
CREATE TABLE arrivals (
    origin_id INTEGER PRIMARY KEY REFERENCES origins (id),
    json TEXT NOT NULL
);

-- An event's history. Each solution joins an origin, which others may share, with magnitudes and a mechanism.
-- `mw`, `spectral_mw` and `relative_magnitude` say which of its magnitudes the flat view shows in those fields.
-- In `remarks_json`, the value of one of the solution's QC flags stands for that flag's wording.
CREATE TABLE solutions (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    event_id INTEGER NOT NULL REFERENCES events (id),
    origin_id INTEGER NOT NULL REFERENCES origins (id),
    created_us INTEGER NOT NULL,
    mw REAL, spectral_mw REAL, relative_magnitude REAL, corner_hz REAL,
    source_flags TEXT NOT NULL,
    remarks_json TEXT NOT NULL,
    pulse_json TEXT
);
CREATE INDEX solutions_by_event ON solutions (event_id);

-- Number 0 is the preferred magnitude.
CREATE TABLE magnitudes (
    solution_id INTEGER NOT NULL REFERENCES solutions (id),
    number INTEGER NOT NULL,
    type TEXT NOT NULL,
    value REAL NOT NULL,
    method TEXT,
    sigma REAL,
    is_lower_limit INTEGER NOT NULL DEFAULT 0,
    inherited INTEGER NOT NULL DEFAULT 0,
    author TEXT,
    PRIMARY KEY (solution_id, number)
) WITHOUT ROWID;

-- A list of [receiver, value, sigma, weight, excluded, distance_m, phase, channel, corner_hz, t_star_s], in which
-- trailing unknown values may be left off. A last item [null, source_vs_m_s] belongs to the magnitude as a whole.
CREATE TABLE station_magnitudes (
    solution_id INTEGER NOT NULL,
    number INTEGER NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (solution_id, number),
    FOREIGN KEY (solution_id, number) REFERENCES magnitudes (solution_id, number)
);

-- A row with neither a tensor nor a plane records the fit of an inversion that gave no mechanism.
CREATE TABLE mechanisms (
    solution_id INTEGER PRIMARY KEY REFERENCES solutions (id),
    method TEXT,
    mnn REAL, mne REAL, mnd REAL, mee REAL, med REAL, mdd REAL,
    variance_reduction REAL, rank INTEGER, condition REAL, unresolved_azimuth_deg REAL, unresolved_plunge_deg REAL,
    strike_deg REAL, dip_deg REAL, rake_deg REAL,
    quality TEXT, error_deg REAL, polarity_count INTEGER, polarity_misfit REAL,
    inherited INTEGER NOT NULL DEFAULT 0,
    author TEXT,
    alternatives_json TEXT,
    covariance_json TEXT,
    probability REAL, azimuthal_gap_deg REAL, amplitude_misfit REAL, source_constraint TEXT,
    non_double_couple_p_value REAL,
    accepted_planes_json TEXT,
    related_events_json TEXT,
    -- A list of [receiver, type, observed, predicted, weight, takeoff_deg, azimuth_deg].
    observations_json TEXT
);

-- `made_by` is 0 for Focalis, 1 for an analyst and 2 for another program. Their picks stand side by side, so that none
-- overwrites another. An analyst's counts first, and then that of Focalis.
CREATE TABLE picks (
    event_id INTEGER NOT NULL REFERENCES events (id),
    receiver TEXT NOT NULL,
    phase TEXT NOT NULL CHECK (phase IN ('P', 'S')),
    made_by INTEGER NOT NULL,
    time_us INTEGER NOT NULL,
    uncertainty_s REAL,
    polarity INTEGER,
    azimuth_deg REAL, incidence_deg REAL, linearity REAL,
    azimuth_error_deg REAL, incidence_error_deg REAL, linearity_error REAL,
    window_start_s REAL, window_end_s REAL,
    author TEXT NOT NULL,
    polarity_probability REAL,
    channel TEXT,
    method TEXT,
    probability REAL,
    PRIMARY KEY (event_id, receiver, phase, made_by)
) WITHOUT ROWID;

-- `made_by` is as for picks. An unknown phase or channel is an empty string.
CREATE TABLE amplitudes (
    event_id INTEGER NOT NULL REFERENCES events (id),
    receiver TEXT NOT NULL,
    type TEXT NOT NULL,
    phase TEXT NOT NULL,
    channel TEXT NOT NULL,
    made_by INTEGER NOT NULL,
    value REAL NOT NULL,
    sigma REAL,
    time_us INTEGER,
    period_s REAL,
    snr REAL,
    clipped INTEGER NOT NULL,
    method TEXT,
    author TEXT NOT NULL,
    PRIMARY KEY (event_id, receiver, type, phase, channel, made_by)
) WITHOUT ROWID;

-- Picks that an analyst deleted. With no phase, the receiver is excluded from the event.
CREATE TABLE omissions (
    event_id INTEGER NOT NULL REFERENCES events (id),
    receiver TEXT NOT NULL,
    phase TEXT NOT NULL CHECK (phase IN ('', 'P', 'S')),
    PRIMARY KEY (event_id, receiver, phase)
) WITHOUT ROWID;

-- Differential times from another program: the second event's arrival time minus the first's.
CREATE TABLE differences (
    first_id INTEGER NOT NULL REFERENCES events (id),
    second_id INTEGER NOT NULL REFERENCES events (id),
    receiver TEXT NOT NULL,
    is_shear INTEGER NOT NULL,
    is_correlated INTEGER NOT NULL,
    later_ns INTEGER NOT NULL,
    weight REAL NOT NULL,
    PRIMARY KEY (first_id, second_id, receiver, is_shear, is_correlated)
) WITHOUT ROWID;

CREATE TABLE channels (
    name TEXT PRIMARY KEY,
    flipped INTEGER NOT NULL,
    muted INTEGER NOT NULL
);

-- The statistic of each detector, as one byte for each time step (see detection_curve.py).
CREATE TABLE detection_curves (
    start_us INTEGER NOT NULL,
    method TEXT NOT NULL,
    end_us INTEGER NOT NULL,
    levels BLOB NOT NULL,
    PRIMARY KEY (start_us, method)
);

-- What was estimated once for the whole project.
CREATE TABLE estimates (
    name TEXT PRIMARY KEY,
    json TEXT NOT NULL
);

-- The events that a search has stored, whose mechanisms are yet to be fitted with the whole catalogue in view.
CREATE TABLE pending_mechanisms (
    event_id INTEGER PRIMARY KEY REFERENCES events (id)
);

-- The time spans that a run has finished, each with a digest of the settings and records that it used.
CREATE TABLE chunks (
    start_us INTEGER PRIMARY KEY,
    end_us INTEGER NOT NULL,
    digest TEXT NOT NULL
);
