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
    CREATE TABLE user (name TEXT PRIMARY KEY, hash TEXT NOT NULL);
    CREATE TABLE event_revision (event TEXT, revision INTEGER, payload TEXT NOT NULL, PRIMARY KEY (event, revision));
    CREATE TABLE queued_change (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        bulk INTEGER NOT NULL, cause TEXT NOT NULL, subject TEXT NOT NULL, person TEXT
    );
    CREATE INDEX queued_change_turn ON queued_change (bulk, id);
    CREATE TABLE event_index (
        time_ns INTEGER, id TEXT, stored_ns INTEGER, final INTEGER, x REAL, y REAL, z REAL, magnitude REAL,
        kind TEXT, review TEXT, flags TEXT, PRIMARY KEY (time_ns, id)
    ) WITHOUT ROWID;
    CREATE VIEW event_figures AS SELECT
        time_ns, id, stored_ns, final, json_extract(payload, '$.x'), json_extract(payload, '$.y'),
        json_extract(payload, '$.z'), json_extract(payload, '$.magnitude'), json_extract(payload, '$.kind'),
        CASE WHEN json_type(payload, '$.review') = 'object' THEN 'reviewed'
            WHEN instr(json_extract(payload, '$.flags'), '"imported"') THEN 'imported' ELSE 'automatic' END,
        json_extract(payload, '$.flags')
        FROM event WHERE json_valid(payload);
    INSERT INTO event_index SELECT * FROM event_figures;
    CREATE TRIGGER event_replaced BEFORE INSERT ON event BEGIN
        DELETE FROM event_index WHERE time_ns = (SELECT time_ns FROM event WHERE id = new.id) AND id = new.id;
    END;
    CREATE TRIGGER event_added AFTER INSERT ON event BEGIN
        INSERT INTO event_index SELECT * FROM event_figures WHERE id = new.id;
    END;
    CREATE TRIGGER event_removed AFTER DELETE ON event BEGIN
        DELETE FROM event_index WHERE time_ns = old.time_ns AND id = old.id;
        DELETE FROM event_revision WHERE event = old.id;
    END;
    """,
    """
    CREATE TABLE water_interval (start_ns INTEGER PRIMARY KEY, payload TEXT NOT NULL);
    CREATE TABLE carried (name TEXT PRIMARY KEY, payload TEXT NOT NULL);
    ALTER TABLE progress ADD COLUMN spool_id INTEGER NOT NULL DEFAULT 0;
    """,
)
FORMAT_VERSION = len(MIGRATIONS)


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """Each step is whole or not at all."""
    for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
        connection.executescript(
            f"BEGIN; {script}; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number}; COMMIT"
        )
