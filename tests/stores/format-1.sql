-- What the service stored in format 1: a final event, an open one, a raised alert, a plan, and unsent messages.
PRAGMA application_id = 1297568835;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE alert (id TEXT PRIMARY KEY, time_ns INTEGER NOT NULL, state TEXT NOT NULL, payload TEXT NOT NULL);
INSERT INTO "alert" VALUES('zone_event:mine:2026-05-28T20:26:42.000000Z',1780000012000000000,'raised','{"schema":1,"id":"zone_event:mine:2026-05-28T20:26:42.000000Z","time":"2026-05-28T20:26:52.000000Z","kind":"zone_event","subject":"mine","level":"warning","state":"raised","message":"Preliminary event in mine at 20:26:51 UTC: x 600, y 200, z -900, \u00b19 m","event":"20260528T202651Z-1","final":false,"event_time":"2026-05-28T20:26:51.000000Z","flags":[],"x":600.0,"y":200.0,"z":-900.0,"error_m":8.5}');
CREATE TABLE checkpoint (
        server TEXT, station TEXT, sequence TEXT NOT NULL, PRIMARY KEY (server, station)
    ) WITHOUT ROWID;
CREATE TABLE event (
        id TEXT PRIMARY KEY,
        time_ns INTEGER NOT NULL, final INTEGER NOT NULL, stored_ns INTEGER NOT NULL, payload TEXT NOT NULL
    );
INSERT INTO "event" VALUES('20260528T202641Z-1',1780000001000000000,1,1780000007000000000,'{"schema":1,"id":"20260528T202641Z-1","revision":2,"final":true,"time":"2026-05-28T20:26:41.000000Z","x":300.0,"y":400.0,"z":-700.0,"vp":5450.0,"rms_s":0.0,"time_error_s":5.59e-07,"covariance":[[2.9252291646001573e-05,2.313942169164072e-06,-2.8119520856055473e-06],[2.313942169164072e-06,2.9638529569140255e-05,9.57543413308562e-07],[-2.8119520856055473e-06,9.57543413308562e-07,2.540998656486109e-05]],"flags":[],"kind":"rock","magnitude":null,"picks":[{"sensor":"S05","phase":"P","time":"2026-05-28T20:26:41.025840192Z","residual_s":0.0,"used":true,"sigma_s":null},{"sensor":"S08","phase":"P","time":"2026-05-28T20:26:41.039782402Z","residual_s":-0.0,"used":true,"sigma_s":null},{"sensor":"S15","phase":"P","time":"2026-05-28T20:26:41.053754425Z","residual_s":-1e-09,"used":true,"sigma_s":null},{"sensor":"S06","phase":"P","time":"2026-05-28T20:26:41.055807674Z","residual_s":0.0,"used":true,"sigma_s":null},{"sensor":"S07","phase":"P","time":"2026-05-28T20:26:41.056738256Z","residual_s":0.0,"used":true,"sigma_s":null},{"sensor":"S03","phase":"P","time":"2026-05-28T20:26:41.063858051Z","residual_s":-0.0,"used":true,"sigma_s":null},{"sensor":"S02","phase":"P","time":"2026-05-28T20:26:41.067268533Z","residual_s":0.0,"used":true,"sigma_s":null},{"sensor":"S13","phase":"P","time":"2026-05-28T20:26:41.069679845Z","residual_s":-0.0,"used":true,"sigma_s":null}]}');
INSERT INTO "event" VALUES('20260528T202651Z-1',1780000011000000000,0,1780000012000000000,'{"schema":1,"id":"20260528T202651Z-1","revision":1,"final":false,"time":"2026-05-28T20:26:51.000000Z","x":600.0,"y":200.0,"z":-900.0,"vp":5450.0,"rms_s":0.0,"time_error_s":0.00053183,"covariance":[[12.020388751341278,-1.703223196305723,4.196123247156554],[-1.703223196305723,24.67418873932732,-7.584920880100832],[4.196123247156554,-7.584920880100832,35.86395809179623]],"flags":[],"kind":"rock","magnitude":null,"picks":[{"sensor":"S01","phase":"P","time":"2026-05-28T20:26:51.015522057Z","residual_s":-0.0,"used":true,"sigma_s":null},{"sensor":"S10","phase":"P","time":"2026-05-28T20:26:51.035949468Z","residual_s":-0.0,"used":true,"sigma_s":null},{"sensor":"S12","phase":"P","time":"2026-05-28T20:26:51.038003092Z","residual_s":0.0,"used":true,"sigma_s":null},{"sensor":"S06","phase":"P","time":"2026-05-28T20:26:51.061725690Z","residual_s":0.0,"used":true,"sigma_s":null},{"sensor":"S05","phase":"P","time":"2026-05-28T20:26:51.063834443Z","residual_s":-0.0,"used":true,"sigma_s":null},{"sensor":"S13","phase":"P","time":"2026-05-28T20:26:51.073420633Z","residual_s":0.0,"used":true,"sigma_s":null}]}');
CREATE TABLE journal (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        source TEXT NOT NULL, payload BLOB NOT NULL, received_ns INTEGER NOT NULL, retained INTEGER NOT NULL
    );
INSERT INTO "journal" VALUES(11,'minewatch/test/in/trigger/S01',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3031353532323035375A227D',1780000012000000000,0);
INSERT INTO "journal" VALUES(12,'minewatch/test/in/trigger/S10',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3033353934393436385A227D',1780000012000000000,0);
INSERT INTO "journal" VALUES(13,'minewatch/test/in/trigger/S12',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3033383030333039325A227D',1780000012000000000,0);
INSERT INTO "journal" VALUES(14,'minewatch/test/in/trigger/S06',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3036313732353639305A227D',1780000012000000000,0);
INSERT INTO "journal" VALUES(15,'minewatch/test/in/trigger/S05',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3036333833343434335A227D',1780000012000000000,0);
INSERT INTO "journal" VALUES(16,'minewatch/test/in/trigger/S13',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3037333432303633335A227D',1780000012000000000,0);
CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        output TEXT NOT NULL, topic TEXT NOT NULL, payload TEXT NOT NULL, retain INTEGER NOT NULL
    );
INSERT INTO "outbox" VALUES(6,'mqtt','minewatch/test/event','{"schema":1,"id":"20260528T202651Z-1","revision":1,"final":false,"time":"2026-05-28T20:26:51.000000Z","x":600.0,"y":200.0,"z":-900.0,"vp":5450.0,"rms_s":0.0,"time_error_s":0.00053183,"covariance":[[12.020388751341278,-1.703223196305723,4.196123247156554],[-1.703223196305723,24.67418873932732,-7.584920880100832],[4.196123247156554,-7.584920880100832,35.86395809179623]],"flags":[],"kind":"rock","magnitude":null,"picks":[{"sensor":"S01","phase":"P","time":"2026-05-28T20:26:51.015522057Z","residual_s":-0.0,"used":true,"sigma_s":null},{"sensor":"S10","phase":"P","time":"2026-05-28T20:26:51.035949468Z","residual_s":-0.0,"used":true,"sigma_s":null},{"sensor":"S12","phase":"P","time":"2026-05-28T20:26:51.038003092Z","residual_s":0.0,"used":true,"sigma_s":null},{"sensor":"S06","phase":"P","time":"2026-05-28T20:26:51.061725690Z","residual_s":0.0,"used":true,"sigma_s":null},{"sensor":"S05","phase":"P","time":"2026-05-28T20:26:51.063834443Z","residual_s":-0.0,"used":true,"sigma_s":null},{"sensor":"S13","phase":"P","time":"2026-05-28T20:26:51.073420633Z","residual_s":0.0,"used":true,"sigma_s":null}]}',0);
INSERT INTO "outbox" VALUES(7,'mqtt','minewatch/test/alert/zone_event/mine','{"schema":1,"id":"zone_event:mine:2026-05-28T20:26:42.000000Z","time":"2026-05-28T20:26:52.000000Z","kind":"zone_event","subject":"mine","level":"warning","state":"raised","message":"Preliminary event in mine at 20:26:51 UTC: x 600, y 200, z -900, \u00b19 m","event":"20260528T202651Z-1","final":false,"event_time":"2026-05-28T20:26:51.000000Z","flags":[],"x":600.0,"y":200.0,"z":-900.0,"error_m":8.5}',1);
CREATE TABLE pick (
        time_ns INTEGER, sensor TEXT, phase TEXT,
        sigma_s REAL, back_azimuth_deg REAL, amplitude REAL, stored_ns INTEGER NOT NULL,
        PRIMARY KEY (time_ns, sensor, phase)
    ) WITHOUT ROWID;
INSERT INTO "pick" VALUES(1780000001025840192,'S05','P',NULL,NULL,NULL,1780000002000000000);
INSERT INTO "pick" VALUES(1780000001039782402,'S08','P',NULL,NULL,NULL,1780000002000000000);
INSERT INTO "pick" VALUES(1780000001053754425,'S15','P',NULL,NULL,NULL,1780000002000000000);
INSERT INTO "pick" VALUES(1780000001055807674,'S06','P',NULL,NULL,NULL,1780000002000000000);
INSERT INTO "pick" VALUES(1780000001056738256,'S07','P',NULL,NULL,NULL,1780000002000000000);
INSERT INTO "pick" VALUES(1780000001063858051,'S03','P',NULL,NULL,NULL,1780000002000000000);
INSERT INTO "pick" VALUES(1780000001067268533,'S02','P',NULL,NULL,NULL,1780000002000000000);
INSERT INTO "pick" VALUES(1780000001069679845,'S13','P',NULL,NULL,NULL,1780000002000000000);
INSERT INTO "pick" VALUES(1780000011015522057,'S01','P',NULL,NULL,NULL,1780000012000000000);
INSERT INTO "pick" VALUES(1780000011035949468,'S10','P',NULL,NULL,NULL,1780000012000000000);
INSERT INTO "pick" VALUES(1780000011038003092,'S12','P',NULL,NULL,NULL,1780000012000000000);
INSERT INTO "pick" VALUES(1780000011061725690,'S06','P',NULL,NULL,NULL,1780000012000000000);
INSERT INTO "pick" VALUES(1780000011063834443,'S05','P',NULL,NULL,NULL,1780000012000000000);
INSERT INTO "pick" VALUES(1780000011073420633,'S13','P',NULL,NULL,NULL,1780000012000000000);
CREATE TABLE plan (time_ns INTEGER PRIMARY KEY, payload TEXT NOT NULL);
INSERT INTO "plan" VALUES(1780000000000000000,'{"schema":1,"time":"2026-05-28T20:26:40.000000Z","flows":[{"tank":"clear","user":"fire","m3_h":60.0},{"tank":"clear","user":"grouting","m3_h":55.0},{"tank":"settled","user":"dust","m3_h":120.0},{"tank":"settled","user":"washery","m3_h":110.0}],"shortfall":[],"cost_per_h":161.0,"reuse_rate":0.6634615384615384,"solver":"exact","gap":0.0,"notes":[]}');
CREATE TABLE progress (processed_id INTEGER NOT NULL, clock_ns INTEGER NOT NULL);
INSERT INTO "progress" VALUES(16,1780000012000000000);
CREATE TABLE reading (
        source TEXT, parameter TEXT, time_ns INTEGER NOT NULL, value REAL, PRIMARY KEY (source, parameter)
    ) WITHOUT ROWID;
INSERT INTO "reading" VALUES('clear','ph',1780000000000000000,7.2);
INSERT INTO "reading" VALUES('clear','ss',1780000000000000000,12.0);
CREATE TABLE rejected (
        id INTEGER PRIMARY KEY,
        source TEXT NOT NULL, payload BLOB NOT NULL, received_ns INTEGER NOT NULL, reason TEXT NOT NULL
    );
INSERT INTO "rejected" VALUES(1,'minewatch/test/in/nonsense',X'7B7D',1780000000000000000,'inputs go to in/trigger/<sensor>, in/waveform/<sensor> or in/water/<id>');
CREATE INDEX pick_stored ON pick (stored_ns);
CREATE INDEX event_time ON event (time_ns);
CREATE INDEX event_stored ON event (stored_ns);
CREATE INDEX alert_raised ON alert (state) WHERE state = 'raised';
CREATE INDEX outbox_output ON outbox (output, id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('journal',16);
INSERT INTO "sqlite_sequence" VALUES('outbox',7);
COMMIT;
