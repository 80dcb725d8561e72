"""The store's tables, and the steps from each released format to the next."""

import sqlite3

APPLICATION_ID = 0x4D575443

# Entry n turns format n into format n + 1. Released entries never change.
MIGRATIONS = (
    """
    CREATE TABLE journal (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        source TEXT NOT NULL, payload BLOB NOT NULL, received_ns INTEGER NOT NULL, retained INTEGER NOT NULL
    );
    CREATE TABLE progress (processed_id INTEGER NOT NULL, clock_ns INTEGER NOT NULL);
    INSERT INTO progress VALUES (0, 0);
    CREATE TABLE checkpoint (
        server TEXT, station TEXT, sequence TEXT NOT NULL, PRIMARY KEY (server, station)
    ) WITHOUT ROWID;
    CREATE TABLE rejected (
        id INTEGER PRIMARY KEY,
        source TEXT NOT NULL, payload BLOB NOT NULL, received_ns INTEGER NOT NULL, reason TEXT NOT NULL
    );
    CREATE TABLE pick (
        time_ns INTEGER, sensor TEXT, phase TEXT,
        sigma_s REAL, back_azimuth_deg REAL, amplitude REAL, stored_ns INTEGER NOT NULL,
        PRIMARY KEY (time_ns, sensor, phase)
    ) WITHOUT ROWID;
    CREATE INDEX pick_stored ON pick (stored_ns);
    CREATE TABLE event (
        id TEXT PRIMARY KEY,
        time_ns INTEGER NOT NULL, final INTEGER NOT NULL, stored_ns INTEGER NOT NULL, payload TEXT NOT NULL
    );
    CREATE INDEX event_time ON event (time_ns);
    CREATE INDEX event_stored ON event (stored_ns);
    CREATE TABLE reading (
        source TEXT, parameter TEXT, time_ns INTEGER NOT NULL, value REAL, PRIMARY KEY (source, parameter)
    ) WITHOUT ROWID;
    CREATE TABLE plan (time_ns INTEGER PRIMARY KEY, payload TEXT NOT NULL);
    CREATE TABLE alert (id TEXT PRIMARY KEY, time_ns INTEGER NOT NULL, state TEXT NOT NULL, payload TEXT NOT NULL);
    CREATE INDEX alert_raised ON alert (state) WHERE state = 'raised';
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        output TEXT NOT NULL, topic TEXT NOT NULL, payload TEXT NOT NULL, retain INTEGER NOT NULL
    );
    CREATE INDEX outbox_output ON outbox (output, id);
    """,
    """
    CREATE TABLE waveform (
        id INTEGER PRIMARY KEY,
        sensor TEXT NOT NULL, channel TEXT NOT NULL, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL,
        records BLOB NOT NULL
    );
    CREATE INDEX waveform_start ON waveform (start_ns);
    CREATE TABLE waveform_total (bytes INTEGER NOT NULL);
    INSERT INTO waveform_total VALUES (0);
    CREATE TRIGGER waveform_added AFTER INSERT ON waveform
        BEGIN UPDATE waveform_total SET bytes = bytes + length(new.records); END;
    CREATE TRIGGER waveform_removed AFTER DELETE ON waveform
        BEGIN UPDATE waveform_total SET bytes = bytes - length(old.records); END;
    CREATE TABLE health (
        hour INTEGER, sensor TEXT, time_ns INTEGER NOT NULL, payload TEXT NOT NULL, PRIMARY KEY (hour, sensor)
    ) WITHOUT ROWID;
    """,
    """
    ALTER TABLE journal ADD COLUMN clock_ns INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE journal ADD COLUMN prompt INTEGER NOT NULL DEFAULT 0;
    UPDATE journal SET clock_ns = received_ns;
    CREATE INDEX journal_lane ON journal (prompt, id, clock_ns);
    ALTER TABLE progress ADD COLUMN prompt_id INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE progress ADD COLUMN attempts INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE pick ADD COLUMN period_s REAL;
    ALTER TABLE event ADD COLUMN clock_ns INTEGER NOT NULL DEFAULT 0;
    UPDATE event SET clock_ns = stored_ns WHERE NOT final OR stored_ns > (SELECT clock_ns FROM progress) - 3600e9;
    CREATE INDEX event_clock ON event (clock_ns);
    ALTER TABLE outbox ADD COLUMN rank INTEGER NOT NULL DEFAULT 2;
    ALTER TABLE outbox ADD COLUMN subject TEXT;
    ALTER TABLE outbox ADD COLUMN lasting INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE outbox ADD COLUMN sent_ns INTEGER;
    DROP INDEX outbox_output;
    CREATE INDEX outbox_turn ON outbox (output, sent_ns, rank, id);
    CREATE INDEX outbox_subject ON outbox (subject) WHERE subject IS NOT NULL;
    CREATE TABLE loss (what TEXT PRIMARY KEY, count INTEGER NOT NULL, last_ns INTEGER NOT NULL, detail TEXT NOT NULL);
    """,
    """
    ALTER TABLE pick ADD COLUMN snr REAL;
    ALTER TABLE pick ADD COLUMN rms REAL;
    ALTER TABLE pick ADD COLUMN rms_before REAL;
    ALTER TABLE pick ADD COLUMN vertical_share REAL;
    ALTER TABLE pick ADD COLUMN recorded_s REAL;
    ALTER TABLE reading ADD COLUMN bound TEXT;
    ALTER TABLE checkpoint ADD COLUMN start_ns INTEGER;
    CREATE TABLE watched_file (
        path BLOB PRIMARY KEY, size INTEGER NOT NULL, changed_ns INTEGER NOT NULL, digest TEXT NOT NULL,
        extent INTEGER NOT NULL, reached_ns INTEGER, fault TEXT, noted_ns INTEGER NOT NULL
    );
    """,
)
FORMAT_VERSION = len(MIGRATIONS)


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """Each step is whole or not at all."""
    for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
        connection.executescript(
            f"BEGIN; {script}; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number}; COMMIT"
        )
