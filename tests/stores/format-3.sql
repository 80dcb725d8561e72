-- What the service stored in format 3: as in format 2, with an onset from a waveform, and a count of what was lost.
PRAGMA application_id = 1297568835;
PRAGMA user_version = 3;
BEGIN TRANSACTION;
CREATE TABLE alert (id TEXT PRIMARY KEY, time_ns INTEGER NOT NULL, state TEXT NOT NULL, payload TEXT NOT NULL);
INSERT INTO "alert" VALUES('zone_event:mine:2026-05-28T20:26:42.000000Z',1780000012000000000,'raised','{"schema":1,"id":"zone_event:mine:2026-05-28T20:26:42.000000Z","time":"2026-05-28T20:26:52.000000Z","kind":"zone_event","subject":"mine","level":"warning","state":"raised","message":"Preliminary event in mine at 20:26:51 UTC: x 600, y 200, z -900, \u00b11 m","since":"2026-05-28T20:26:42.000000Z","change":"updated","acknowledged":null,"event":"20260528T202651Z-1","final":false,"event_time":"2026-05-28T20:26:51.000000Z","event_kind":"rock","flags":[],"x":600.0,"y":200.0,"z":-900.0,"error_m":0.0,"magnitude":null,"ppv_m_s":null}');
CREATE TABLE checkpoint (
        server TEXT, station TEXT, sequence TEXT NOT NULL, PRIMARY KEY (server, station)
    ) WITHOUT ROWID;
CREATE TABLE event (
        id TEXT PRIMARY KEY,
        time_ns INTEGER NOT NULL, final INTEGER NOT NULL, stored_ns INTEGER NOT NULL, payload TEXT NOT NULL
    , clock_ns INTEGER NOT NULL DEFAULT 0);
INSERT INTO "event" VALUES('20260528T202641Z-1',1780000001000000000,1,1780000007000000000,'{"schema":1,"id":"20260528T202641Z-1","revision":2,"final":true,"time":"2026-05-28T20:26:41.000000Z","x":300.0,"y":400.0,"z":-700.0,"vp":5450.0,"rms_s":0.0,"time_error_s":5.59e-07,"covariance":[[2.9252291646001573e-05,2.313942169164067e-06,-2.811952085605545e-06],[2.313942169164067e-06,2.9638529569140255e-05,9.575434133085645e-07],[-2.811952085605545e-06,9.575434133085645e-07,2.540998656486109e-05]],"flags":[],"kind":"rock","reason":"no sign of a blast","magnitude":null,"magnitude_type":null,"size":null,"picks":[{"sensor":"S05","phase":"P","time":"2026-05-28T20:26:41.025840192Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S08","phase":"P","time":"2026-05-28T20:26:41.039782402Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S15","phase":"P","time":"2026-05-28T20:26:41.053754425Z","residual_s":-1e-09,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S06","phase":"P","time":"2026-05-28T20:26:41.055807674Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S07","phase":"P","time":"2026-05-28T20:26:41.056738256Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S03","phase":"P","time":"2026-05-28T20:26:41.063858051Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S02","phase":"P","time":"2026-05-28T20:26:41.067268533Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S13","phase":"P","time":"2026-05-28T20:26:41.069679845Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null}]}',1780000007000000000);
INSERT INTO "event" VALUES('20260528T202651Z-1',1780000011000000000,0,1780000012000000000,'{"schema":1,"id":"20260528T202651Z-1","revision":1,"final":false,"time":"2026-05-28T20:26:51.000000Z","x":600.0,"y":200.0,"z":-900.0,"vp":5450.0,"rms_s":0.0,"time_error_s":6.23e-07,"covariance":[[2.210391898161334e-05,2.4664769205093876e-06,-4.389223323728377e-07],[2.4664769205093876e-06,4.3100326638777506e-05,2.012950075290857e-06],[-4.389223323728377e-07,2.012950075290857e-06,2.9670290648497083e-05]],"flags":[],"kind":"rock","reason":"no sign of a blast","magnitude":null,"magnitude_type":null,"size":null,"picks":[{"sensor":"S01","phase":"P","time":"2026-05-28T20:26:51.015522057Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S10","phase":"P","time":"2026-05-28T20:26:51.035949468Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S12","phase":"P","time":"2026-05-28T20:26:51.038003092Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S06","phase":"P","time":"2026-05-28T20:26:51.061725690Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S05","phase":"P","time":"2026-05-28T20:26:51.063834443Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S13","phase":"P","time":"2026-05-28T20:26:51.073420633Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S03","phase":"P","time":"2026-05-28T20:26:51.074695434Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S14","phase":"P","time":"2026-05-28T20:26:51.078932265Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null}]}',1780000012000000000);
CREATE TABLE health (
        hour INTEGER, sensor TEXT, time_ns INTEGER NOT NULL, payload TEXT NOT NULL, PRIMARY KEY (hour, sensor)
    ) WITHOUT ROWID;
CREATE TABLE journal (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        source TEXT NOT NULL, payload BLOB NOT NULL, received_ns INTEGER NOT NULL, retained INTEGER NOT NULL
    , clock_ns INTEGER NOT NULL DEFAULT 0, prompt INTEGER NOT NULL DEFAULT 0);
INSERT INTO "journal" VALUES(1,'minewatch/test/in/trigger/S05',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34312E3032353834303139325A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(2,'minewatch/test/in/trigger/S08',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34312E3033393738323430325A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(3,'minewatch/test/in/trigger/S15',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34312E3035333735343432355A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(4,'minewatch/test/in/trigger/S06',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34312E3035353830373637345A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(5,'minewatch/test/in/trigger/S07',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34312E3035363733383235365A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(6,'minewatch/test/in/trigger/S03',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34312E3036333835383035315A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(7,'minewatch/test/in/trigger/S02',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34312E3036373236383533335A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(8,'minewatch/test/in/trigger/S13',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34312E3036393637393834355A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(9,'minewatch/test/in/water/clear',X'7B2274696D65223A2022323032362D30352D32385432303A32363A34302E3030303030305A222C20227068223A20372E327D',1780000002000000000,0,1780000002000000000,1);
INSERT INTO "journal" VALUES(10,'minewatch/test/in/trigger/S99',X'7B7D',1780000002000000000,0,1780000002000000000,0);
INSERT INTO "journal" VALUES(11,'minewatch/test/in/trigger/S01',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3031353532323035375A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(12,'minewatch/test/in/trigger/S10',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3033353934393436385A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(13,'minewatch/test/in/trigger/S12',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3033383030333039325A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(14,'minewatch/test/in/trigger/S06',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3036313732353639305A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(15,'minewatch/test/in/trigger/S05',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3036333833343434335A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(16,'minewatch/test/in/trigger/S13',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3037333432303633335A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(17,'minewatch/test/in/trigger/S03',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3037343639353433345A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(18,'minewatch/test/in/trigger/S14',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3037383933323236355A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(19,'minewatch/test/in/trigger/S04',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3038333839303532305A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
INSERT INTO "journal" VALUES(20,'minewatch/test/in/trigger/S08',X'7B2274696D65223A2022323032362D30352D32385432303A32363A35312E3039333536353039325A222C20227068617365223A202250222C2022616D706C6974756465223A206E756C6C7D',1780000012000000000,0,1780000012000000000,0);
CREATE TABLE loss (what TEXT PRIMARY KEY, count INTEGER NOT NULL, last_ns INTEGER NOT NULL, detail TEXT NOT NULL);
INSERT INTO "loss" VALUES('unsearched_s',3,1780000006000000000,'');
CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        output TEXT NOT NULL, topic TEXT NOT NULL, payload TEXT NOT NULL, retain INTEGER NOT NULL
    , rank INTEGER NOT NULL DEFAULT 2, subject TEXT, lasting INTEGER NOT NULL DEFAULT 0, sent_ns INTEGER);
INSERT INTO "outbox" VALUES(27,'mqtt','minewatch/test/event','{"schema":1,"id":"20260528T202651Z-1","revision":1,"final":false,"time":"2026-05-28T20:26:51.000000Z","x":600.0,"y":200.0,"z":-900.0,"vp":5450.0,"rms_s":0.0,"time_error_s":6.23e-07,"covariance":[[2.210391898161334e-05,2.4664769205093876e-06,-4.389223323728377e-07],[2.4664769205093876e-06,4.3100326638777506e-05,2.012950075290857e-06],[-4.389223323728377e-07,2.012950075290857e-06,2.9670290648497083e-05]],"flags":[],"kind":"rock","reason":"no sign of a blast","magnitude":null,"magnitude_type":null,"size":null,"picks":[{"sensor":"S01","phase":"P","time":"2026-05-28T20:26:51.015522057Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S10","phase":"P","time":"2026-05-28T20:26:51.035949468Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S12","phase":"P","time":"2026-05-28T20:26:51.038003092Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S06","phase":"P","time":"2026-05-28T20:26:51.061725690Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S05","phase":"P","time":"2026-05-28T20:26:51.063834443Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S13","phase":"P","time":"2026-05-28T20:26:51.073420633Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S03","phase":"P","time":"2026-05-28T20:26:51.074695434Z","residual_s":0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null},{"sensor":"S14","phase":"P","time":"2026-05-28T20:26:51.078932265Z","residual_s":-0.0,"used":true,"sigma_s":null,"back_azimuth_deg":null,"amplitude":null}]}',0,2,'20260528T202651Z-1',0,NULL);
INSERT INTO "outbox" VALUES(28,'mqtt','minewatch/test/alert/zone_event/mine','{"schema":1,"id":"zone_event:mine:2026-05-28T20:26:42.000000Z","time":"2026-05-28T20:26:52.000000Z","kind":"zone_event","subject":"mine","level":"warning","state":"raised","message":"Preliminary event in mine at 20:26:51 UTC: x 600, y 200, z -900, \u00b11 m","since":"2026-05-28T20:26:42.000000Z","change":"updated","acknowledged":null,"event":"20260528T202651Z-1","final":false,"event_time":"2026-05-28T20:26:51.000000Z","event_kind":"rock","flags":[],"x":600.0,"y":200.0,"z":-900.0,"error_m":0.0,"magnitude":null,"ppv_m_s":null}',1,0,NULL,1,NULL);
INSERT INTO "outbox" VALUES(29,'influxdb','','alert,kind=zone_event,site=test,subject=mine id="zone_event:mine:2026-05-28T20:26:42.000000Z",level="warning",state="raised",message="Preliminary event in mine at 20:26:51 UTC: x 600, y 200, z -900, ±1 m",change="updated" 1780000012000000000',0,0,NULL,0,NULL);
CREATE TABLE pick (
        time_ns INTEGER, sensor TEXT, phase TEXT,
        sigma_s REAL, back_azimuth_deg REAL, amplitude REAL, stored_ns INTEGER NOT NULL, period_s REAL,
        PRIMARY KEY (time_ns, sensor, phase)
    ) WITHOUT ROWID;
INSERT INTO "pick" VALUES(1780000001025840192,'S05','P',NULL,NULL,NULL,1780000002000000000,NULL);
INSERT INTO "pick" VALUES(1780000001039782402,'S08','P',NULL,NULL,NULL,1780000002000000000,NULL);
INSERT INTO "pick" VALUES(1780000001053754425,'S15','P',NULL,NULL,NULL,1780000002000000000,NULL);
INSERT INTO "pick" VALUES(1780000001055807674,'S06','P',NULL,NULL,NULL,1780000002000000000,NULL);
INSERT INTO "pick" VALUES(1780000001056738256,'S07','P',NULL,NULL,NULL,1780000002000000000,NULL);
INSERT INTO "pick" VALUES(1780000001063858051,'S03','P',NULL,NULL,NULL,1780000002000000000,NULL);
INSERT INTO "pick" VALUES(1780000001067268533,'S02','P',NULL,NULL,NULL,1780000002000000000,NULL);
INSERT INTO "pick" VALUES(1780000001069679845,'S13','P',NULL,NULL,NULL,1780000002000000000,NULL);
INSERT INTO "pick" VALUES(1780000005000000000,'S02','',0.001,NULL,NULL,1780000006000000000,0.004);
INSERT INTO "pick" VALUES(1780000011015522057,'S01','P',NULL,NULL,NULL,1780000012000000000,NULL);
INSERT INTO "pick" VALUES(1780000011035949468,'S10','P',NULL,NULL,NULL,1780000012000000000,NULL);
INSERT INTO "pick" VALUES(1780000011038003092,'S12','P',NULL,NULL,NULL,1780000012000000000,NULL);
INSERT INTO "pick" VALUES(1780000011061725690,'S06','P',NULL,NULL,NULL,1780000012000000000,NULL);
INSERT INTO "pick" VALUES(1780000011063834443,'S05','P',NULL,NULL,NULL,1780000012000000000,NULL);
INSERT INTO "pick" VALUES(1780000011073420633,'S13','P',NULL,NULL,NULL,1780000012000000000,NULL);
INSERT INTO "pick" VALUES(1780000011074695434,'S03','P',NULL,NULL,NULL,1780000012000000000,NULL);
INSERT INTO "pick" VALUES(1780000011078932265,'S14','P',NULL,NULL,NULL,1780000012000000000,NULL);
CREATE TABLE plan (time_ns INTEGER PRIMARY KEY, payload TEXT NOT NULL);
INSERT INTO "plan" VALUES(1780000002000000000,'{"schema":1,"time":"2026-05-28T20:26:42.000000Z","flows":[{"tank":"clear","user":"fire","m3_h":60.0},{"tank":"clear","user":"grouting","m3_h":55.0},{"tank":"settled","user":"dust","m3_h":120.0},{"tank":"settled","user":"washery","m3_h":110.0}],"shortfall":[],"cost_per_h":161.0,"put_off":[],"tanks":[{"tank":"settled","treated_m3_h":230.0,"discharge_m3_h":0.0,"level_m3":null,"end_m3":null},{"tank":"clear","treated_m3_h":115.0,"discharge_m3_h":0.0,"level_m3":null,"end_m3":null},{"tank":"polished","treated_m3_h":0.0,"discharge_m3_h":0.0,"level_m3":null,"end_m3":null}],"inflow_m3_h":520.0,"discharge_m3_h":175.0,"overflow_m3_h":0.0,"price_per_kwh":null,"reuse_rate":0.6634615384615384,"solver":"exact","gap":0.0,"notes":[],"objective":"cost","objective_value":3864.0,"saving":0.0,"horizon":{"hours":24.0,"cost":3864.0,"reused_m3":8280.0,"reuse_rate":0.663462,"shortfall_m3":0.0,"discharge_m3":4200.0,"overflow_m3":0.0,"treatment_h":21.230769},"nearest":{"hours":24.0,"cost":3864.0,"reused_m3":8280.0,"reuse_rate":0.663462,"shortfall_m3":0.0,"discharge_m3":4200.0,"overflow_m3":0.0,"treatment_h":21.230769},"foreseen":[],"barred":[{"tank":"settled","users":["fire","grouting"],"reason":"ss 110 is above 30"}]}');
CREATE TABLE progress (processed_id INTEGER NOT NULL, clock_ns INTEGER NOT NULL, prompt_id INTEGER NOT NULL DEFAULT 0, attempts INTEGER NOT NULL DEFAULT 0);
INSERT INTO "progress" VALUES(18,1780000012000000000,9,0);
CREATE TABLE reading (
        source TEXT, parameter TEXT, time_ns INTEGER NOT NULL, value REAL, PRIMARY KEY (source, parameter)
    ) WITHOUT ROWID;
INSERT INTO "reading" VALUES('clear','ph',1780000000000000000,7.2);
CREATE TABLE rejected (
        id INTEGER PRIMARY KEY,
        source TEXT NOT NULL, payload BLOB NOT NULL, received_ns INTEGER NOT NULL, reason TEXT NOT NULL
    );
INSERT INTO "rejected" VALUES(1,'minewatch/test/in/trigger/S99',X'7B7D',1780000002000000000,'a trigger needs a "time"');
CREATE TABLE waveform (
        id INTEGER PRIMARY KEY,
        sensor TEXT NOT NULL, channel TEXT NOT NULL, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL,
        records BLOB NOT NULL
    );
INSERT INTO "waveform" VALUES(1,'S01','GPZ',1780000001000000000,1780000001500000000,X'4D53030000000000EA079400141A290B000000000000594032000000A2CF80EF000E0000400000004644534E3A4D575F535F5F5F5F5A03FFF800000000000000000080000000800000008000000080000000800000008000000080000000400000000000000000000000000000000000000000000000');
CREATE TABLE waveform_total (bytes INTEGER NOT NULL);
INSERT INTO "waveform_total" VALUES(118);
CREATE INDEX pick_stored ON pick (stored_ns);
CREATE INDEX event_time ON event (time_ns);
CREATE INDEX event_stored ON event (stored_ns);
CREATE INDEX alert_raised ON alert (state) WHERE state = 'raised';
CREATE INDEX waveform_start ON waveform (start_ns);
CREATE TRIGGER waveform_added AFTER INSERT ON waveform
        BEGIN UPDATE waveform_total SET bytes = bytes + length(new.records); END;
CREATE TRIGGER waveform_removed AFTER DELETE ON waveform
        BEGIN UPDATE waveform_total SET bytes = bytes - length(old.records); END;
CREATE INDEX journal_lane ON journal (prompt, id, clock_ns);
CREATE INDEX event_clock ON event (clock_ns);
CREATE INDEX outbox_turn ON outbox (output, sent_ns, rank, id);
CREATE INDEX outbox_subject ON outbox (subject) WHERE subject IS NOT NULL;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('journal',20);
INSERT INTO "sqlite_sequence" VALUES('outbox',29);
COMMIT;
